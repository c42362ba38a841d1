/* Two resource managers behind one face, for tests that run on both. */
#ifndef TESTS_TWOPC_XA_STORES_H
#define TESTS_TWOPC_XA_STORES_H

#include "db/xa/standard.h"
#include "tests/support/database.h"

#define RMID 1

struct xa_store {
    const struct xa_switch_t *xa; /* NULL if it is not installed */
    char *info;
    void (*make)(void);                    /* in the current directory, before the first xa_open */
    void (*attach)(void), (*detach)(void); /* after xa_open and before xa_close */
    void (*write)(const char *key);        /* these two work in the thread's branch */
    bool (*has)(const char *key);
};

extern const struct xa_store redoubt_store, berkeley_store;

void remove_tree(const char *path);

#endif
