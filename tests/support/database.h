/* Short ways to say common things to a database in a test. Each fails the test if it fails. */
#ifndef TESTS_SUPPORT_DATABASE_H
#define TESTS_SUPPORT_DATABASE_H

#include "db/db.h"
#include "tests/support/support.h"

#define S(text) redoubt_string(text)

/* Real files, with pages, cache and segments so small that everything happens often. */
struct engine_config tiny_config(void);

/* Opens "db", creating the table "t" if it is not there. */
redoubt_db *open_db(const struct engine_config *config);
redoubt_txn *begin(redoubt_db *db);

/* On table "t". A NULL `value` is an absent key. The _one forms run in their own transaction. */
void put(redoubt_txn *txn, const char *key, const char *value);
void put_one(redoubt_db *db, const char *key, const char *value);
void expect(redoubt_txn *txn, const char *key, const char *value);
void expect_one(redoubt_db *db, const char *key, const char *value);

uint64_t counter(redoubt_db *db, const char *name);
void expect_sound(redoubt_db *db);

/* Flips the bits of one byte of a file. */
void damage(const char *path, uint64_t offset);

#endif
