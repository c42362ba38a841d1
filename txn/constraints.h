/*
 * The checks that an application registers. redoubt.h explains them.
 *
 * 1. The list changes only while no transaction is open, so statements read it without a mutex.
 * 2. A check's reads leave alone what the caller's last get returned, which may be the very key or
 *    value that is being written.
 */
#ifndef TXN_CONSTRAINTS_H
#define TXN_CONSTRAINTS_H

#include "txn/txn.h"

struct constraint {
    struct constraint *next; /* in order of registration */
    redoubt_check *check;
    void *context;
    bool deferred;
    char name[REDOUBT_MAX_CONSTRAINT_NAME_SIZE + 1];
    char table[REDOUBT_MAX_TABLE_NAME_SIZE + 1]; /* empty: every table */
};

int constraint_add(struct txn_manager *manager, const char *name, const char *table, unsigned flags,
                   redoubt_check *check, void *context, redoubt_error *error);
int constraint_remove(struct txn_manager *manager, const char *name, redoubt_error *error);
void constraints_free(struct txn_manager *manager);

int constraints_check_write(redoubt_txn *txn, const redoubt_write *write, redoubt_error *error);
int constraints_check_commit(redoubt_txn *txn, redoubt_error *error);

#endif
