/* Reads a schedule or a list-append history, and tells them apart by how they start. */
#ifndef VERIFY_HISTORY_INPUT_H
#define VERIFY_HISTORY_INPUT_H

#include "verify/history/append/parse.h"
#include "verify/history/schedule/schedule.h"

struct history_input {
    struct history *history; /* NULL: it is a schedule */
    struct history_remarks remarks;
    struct schedule schedule;
};

/* Free the input whatever the result. */
int history_input_read(struct text_reader *reader, struct history_input *input,
                       redoubt_error *error);
void history_input_free(struct history_input *input);

#endif
