/* Reading single frames of the open log by LSN, from memory or disk: for undo and page chains. */
#ifndef WAL_LOOKUP_H
#define WAL_LOOKUP_H

#include "wal/wal.h"

/* Start with {wal, behind} and zeros. */
struct wal_lookup {
    struct wal *wal;
    uint32_t behind; /* how much earlier log to read along, for a walk backwards */

    uint8_t *window;
    uint64_t window_lsn, window_end_lsn;
    struct env_file *file;
    uint64_t segment;
};

/* The frame lives until the next call. */
int wal_lookup_read(struct wal_lookup *lookup, uint64_t lsn, struct wal_frame *frame,
                    redoubt_error *error);
void wal_lookup_close(struct wal_lookup *lookup);

/* As wal_damage(), for the open log. */
int wal_damaged_at(const struct wal *wal, uint64_t lsn, const char *check, redoubt_error *error);

#endif
