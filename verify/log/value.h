/* Putting a large value together again from the overflow records that wrote it. */
#ifndef VERIFY_LOG_VALUE_H
#define VERIFY_LOG_VALUE_H

#include "base/vector.h"
#include "verify/log/cursor.h"

/*
 * The start of the large value that an insert or update stores: `limit` bytes, or as many as the
 * value has and the log still yields. Nothing for any other record.
 */
void log_large_value(const struct log_input *input, const struct record *record, size_t limit,
                     struct blob *value);

#endif
