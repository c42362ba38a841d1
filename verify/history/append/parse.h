/*
 * Reads a Jepsen history, JSON or EDN: operations one after the other, or in one sequence.
 *
 * 1. The order in the file is the order in time. `index` only names a transaction in witnesses.
 * 2. A completion belongs to the open invocation of its process. Without one, the transaction may
 *    have begun at any earlier time. An invocation that never completes is of unknown outcome.
 * 3. Operations of the nemesis, and those whose `f` is not txn and whose value is no transaction,
 *    are skipped.
 */
#ifndef VERIFY_HISTORY_APPEND_PARSE_H
#define VERIFY_HISTORY_APPEND_PARSE_H

#include "base/text/text.h"
#include "verify/history/append/history.h"

struct history_remarks {
    uint64_t skipped;   /* operations that are not transactions */
    uint64_t uninvoked; /* completions without an invocation */
};

/* `start`, followed by a NUL, is what was taken from `reader` already. */
int history_parse(redoubt_bytes start, struct text_reader *reader, struct history *history,
                  struct history_remarks *remarks, redoubt_error *error);

#endif
