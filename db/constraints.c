/* The public API: constraints. */
#include "txn/constraints.h"

#include "db/handle.h"

int redoubt_constraint_add(redoubt_db *db, const char *name, const char *table, unsigned flags,
                           redoubt_check *check, void *context, redoubt_error *error)
{
    REQUIRE(db && name && check, error);
    return constraint_add(db->engine->txns, name, table, flags, check, context, error);
}

int redoubt_constraint_remove(redoubt_db *db, const char *name, redoubt_error *error)
{
    REQUIRE(db && name, error);
    return constraint_remove(db->engine->txns, name, error);
}
