/*
 * The first three pages of DB/data, which never enter the cache.
 *
 *   0      the identity (wal/format.h) with the page size; written once
 *   1, 2   two copies of the anchor, after the usual page header:
 *          checkpoint_lsn:8 durable_lsn:8 salt:8
 *
 * The anchor names the checkpoint at which restart begins. Its copies are written one after the
 * other, so a crash tears at most one, and log is released only when both are durable.
 */
#ifndef RESTART_DATA_FILE_H
#define RESTART_DATA_FILE_H

#include "buffer/page.h"
#include "wal/format.h"

#define DATA_NAME "data"
#define LOG_NAME "log"
#define DATA_MAGIC "RDBTDATA"

struct anchor {
    uint64_t checkpoint_lsn;
    uint64_t durable_lsn; /* how far the log was durable when the anchor was written */
};

/* Fills the rest of `data`, whose file is open. */
int data_file_identify(struct page_file *data, struct wal_identity *identity, redoubt_error *error);

/* The later of the valid copies. *invalid_page is the number of one that is not valid, or 0. */
int data_file_read_anchor(const struct page_file *data, const struct wal_identity *identity,
                          struct anchor *anchor, uint32_t *invalid_page, redoubt_error *error);
int data_file_write_anchor(const struct page_file *data, const struct wal_identity *identity,
                           struct anchor anchor, redoubt_error *error);

/* Writes all three pages, without a sync: for a file that does not have its name yet. */
int data_file_write_head(const struct page_file *data, const struct wal_identity *identity,
                         struct anchor anchor, redoubt_error *error);

#endif
