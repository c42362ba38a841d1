/* An open database: every layer below, put together by restart. */
#ifndef RESTART_ENGINE_H
#define RESTART_ENGINE_H

#include "restart/checkpoint.h"
#include "restart/data_file.h"
#include "restart/restart.h"
#include "txn/txn.h"

struct engine {
    struct store store;
    struct env *env;
    struct engine_config config;
    char *dir, *log_dir;
    struct page_file data; /* its file carries the lock that keeps other processes out */
    struct wal_identity identity;
    struct wal_source *source; /* for analysis and REDO */
    struct txn_manager *txns;
    struct restart restart;
    struct checkpointer checkpointer;
    struct doublewrite doublewrite;
};

/* config->env must be set. */
int engine_open(const char *dir, const struct engine_config *config, struct engine **opened,
                redoubt_error *error);

/* Finishes restart, writes everything out, and frees the engine whatever the result. */
int engine_close(struct engine *engine, redoubt_error *error);

/* Waits for restart and frees the engine, writing nothing more: as a kill would leave it. */
void engine_abandon(struct engine *engine);

/* Makes the log and every dirty page durable. */
int engine_flush(struct engine *engine, redoubt_error *error);

#endif
