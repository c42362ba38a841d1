/* Everything that can be chosen when a database is opened. redoubt.h explains the public part. */
#ifndef RESTART_CONFIG_H
#define RESTART_CONFIG_H

#include "txn/config.h"

struct record;

enum restart_pass {
    PASS_ANALYSIS,
    PASS_REDO,
    PASS_UNDO,
};

struct engine_config {
    struct env *env; /* NULL: the real machine, through `backend` */
    enum env_backend backend;
    bool create;
    bool instant_restart;
    enum env_durability log_sync; /* ENV_DSYNC or ENV_THEN_SYNC */
    uint64_t cache_size;          /* at least 16 pages; fewer than 4 per thread makes them queue */
    uint64_t checkpoint_size;     /* 0: no automatic checkpoints */
    uint32_t batch_pages;         /* pages written back at once: 1 to 256 */
    uint32_t ring_extents;        /* extents of log kept in memory: at least 2 */
    uint32_t relock_limit;        /* a loser with more records gets coarse locks at restart */
    struct txn_config txn;
    /* If set, sees each record that a pass reads, redoes or undoes, on whichever thread does it. */
    void (*observe)(void *context, enum restart_pass pass, const struct record *record);
    void *observe_context;

    /* At creation only. Sizes are powers of two. Campaigns go below the public limits. */
    const char *log_dir;
    uint32_t page_size;    /* 1K to 4K; below 4K, keys are at most page_size / 4 - 32 bytes */
    uint32_t sector_size;  /* 512 to 4096: a flush is padded to this */
    uint32_t extent_size;  /* the largest flush: at least 4 pages and 4 sectors, at most 1M */
    uint32_t segment_size; /* at least one extent */
    uint64_t first_lsn;    /* rounded down to a segment; lets a test start near 2^32 */
};

struct engine_config engine_config_default(void);
int engine_config_check(const struct engine_config *config, redoubt_error *error);

#endif
