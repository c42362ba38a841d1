/* What the tests of the coordinator share. Each function fails the test if it fails. */
#ifndef TESTS_TWOPC_FIXTURE_H
#define TESTS_TWOPC_FIXTURE_H

#include "db/coordinator/coordinator.h"
#include "tests/support/database.h"

/* A database as a participant whose calls are counted, and can be made to go wrong. */
struct probe {
    redoubt_db *db;
    _Atomic unsigned calls;                 /* of the protocol */
    _Atomic bool away;                      /* calls about prepared branches do not arrive */
    bool mute;                              /* calls arrive, but their answers do not */
    bool refuses;                           /* it votes no */
    void (*after_prepare)(const char *gid); /* optional */
};

/* In "coordinator", with segments of 16K and without background retries. */
redoubt_coordinator *open_coordinator(void);
int try_coordinator(redoubt_coordinator **coordinator);

/* A tiny database with the table "t". */
redoubt_db *open_store(const char *path);

/* It lives until the coordinator lets go of it. */
struct probe *add_probe(redoubt_coordinator *coordinator, const char *name, redoubt_db *db);

redoubt_global *begin_global(redoubt_coordinator *coordinator);
redoubt_txn *join(redoubt_global *global, const char *name);
uint64_t stat_of(redoubt_coordinator *coordinator, const char *name);
size_t count_in_doubt(redoubt_db *db); /* with those that an operator decided */

/* There is exactly this one entry. Returns its gid. */
const char *expect_damage(redoubt_coordinator *coordinator, const char *name,
                          enum redoubt_fate decided, enum redoubt_fate found);

#endif
