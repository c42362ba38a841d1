/* What the tools and the campaigns need of a database beyond the public API. */
#ifndef DB_DB_H
#define DB_DB_H

#include "restart/config.h"
#include "txn/lock/watch.h"

struct engine;

/* redoubt_open() with every knob, and on any env. A given env stays the caller's. */
int db_open(const char *path, const struct engine_config *wanted, redoubt_db **opened,
            redoubt_error *error);

/* redoubt_options_set() on a plain struct. config->log_dir keeps pointing at `value`. */
int db_config_set(struct engine_config *config, const char *name, const char *value,
                  redoubt_error *error);

/* The configuration that `options` holds, or the default one for NULL. */
struct engine_config db_options_config(const redoubt_options *options);

/* Frees the handle without writing anything more, as a kill would. Open transactions go too. */
void db_abandon(redoubt_db *db);

struct engine *db_engine(redoubt_db *db);

/*
 * Whether the transaction is blocked behind another one. Any thread may ask while the handle
 * lives. The call that unblocks it clears this before it returns.
 */
bool db_txn_waiting(const redoubt_txn *txn);

/* Reports the waits of the transaction to `watch`, also while a commit frees the handle. */
void db_txn_watch(redoubt_txn *txn, struct lock_watch *watch);

/* Before closing: every wait for a lock, now or later, ends with REDOUBT_CONFLICT. */
void db_cancel_waits(redoubt_db *db);

#endif
