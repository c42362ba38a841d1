/* Putting a large value together again from the overflow records that wrote it. */
#ifndef VERIFY_LOG_VALUE_H
#define VERIFY_LOG_VALUE_H

#include "base/vector.h"
#include "verify/log/cursor.h"

/* Start with {source} and zeros. */
struct value_reader {
    struct wal_source *source;
    struct blob value;
    struct blob extent; /* the one read last; empty if none */
    uint64_t extent_lsn;
};

/*
 * The start of the large value that an insert or update stores: `limit` bytes, or as many as the
 * value has and the log still yields. Empty for any other record. It lives until the next call.
 */
redoubt_bytes value_reader_read(struct value_reader *reader, const struct record *record,
                                size_t limit);
void value_reader_close(struct value_reader *reader);

#endif
