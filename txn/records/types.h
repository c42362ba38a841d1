/* The one table of record types, for restart, rollback, restore and the dump tool. */
#ifndef TXN_RECORDS_TYPES_H
#define TXN_RECORDS_TYPES_H

#include "btree/btree.h"

enum field_kind {
    FIELD_NUMBER,
    FIELD_TIME, /* microseconds since 1970, in `number` */
    FIELD_BYTES,
};

struct record_field {
    const char *name;
    enum field_kind kind;
    uint64_t number;
    redoubt_bytes bytes;
};

struct record_fields {
    unsigned count;
    struct record_field items[12];
};

struct record_kind {
    const char *name;
    /* Applies a record's operations to one page. NULL for a type that has no pages. */
    bool (*redo)(uint8_t *page, uint32_t page_size, redoubt_bytes ops);
    int (*undo)(const struct tree *, struct author, const struct record_row *, redoubt_error *);
    /* Adds what the body says, pointing into the record. False if it is malformed. */
    bool (*describe)(const struct record *, struct record_fields *);
};

/* NULL for a type that this release does not know. */
const struct record_kind *record_kind_of(unsigned type);

/* Decodes a frame of a known type. NULL, or what is wrong with it. */
const char *record_read(const struct wal_frame *frame, struct record *record);

/*
 * Repeats one page's part of a record on a page whose LSN is below the record's. NULL, or why that
 * cannot be done; the page may then be half changed.
 */
const char *record_redo(const struct record *record, unsigned part, uint8_t *page,
                        uint32_t page_size);

#endif
