/*
 * The text format of Berkeley DB's db_dump and LMDB's mdb_dump. A file is one section per table:
 *
 *     VERSION=3
 *     format=bytevalue     or print
 *     database=NAME        optional, like any other name=value line
 *     type=btree
 *     HEADER=END
 *      6b6579              a key and a value, each on a line that starts with a space
 *      76616c7565
 *     DATA=END
 *
 * `bytevalue` is hexadecimal. `print` is text, with \\ for a backslash and \XX for any byte.
 * Both directions stream: memory does not grow with the data.
 */
#ifndef DB_TRANSFER_TRANSFER_H
#define DB_TRANSFER_TRANSFER_H

#include <stdio.h>

#include "base/text/text.h"

struct transfer_totals {
    uint64_t tables, pairs;
    uint64_t bytes; /* of keys and values */
    /* Set by the caller, or NULL. Called every so many pairs. */
    void (*on_progress)(const struct transfer_totals *totals);
};

struct export_options {
    const char *const *tables; /* none: all */
    size_t table_count;
    bool print;
    bool unnamed; /* leave out database=, for one table */
    bool lmdb;    /* add the mapsize that mdb_load needs, and db_load rejects; not with `print` */
};

/* Writes the tables as one transaction sees them. */
int transfer_export(redoubt_db *db, const struct export_options *options, FILE *out,
                    struct transfer_totals *totals, redoubt_error *error);

/*
 * Loads all of the input in one transaction, or none of it. A section without a name goes into
 * `default_table`. Tables that exist keep their other keys.
 */
int transfer_import(redoubt_db *db, struct text_reader *input, const char *default_table,
                    struct transfer_totals *totals, redoubt_error *error);

static inline void transfer_count(struct transfer_totals *totals, redoubt_bytes key,
                                  redoubt_bytes value)
{
    totals->bytes += key.size + value.size;
    if (++totals->pairs % 1024 == 0 && totals->on_progress)
        totals->on_progress(totals);
}

#endif
