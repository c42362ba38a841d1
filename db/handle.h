/* For the files that implement the public API. */
#ifndef DB_HANDLE_H
#define DB_HANDLE_H

#include "db/db.h"
#include "restart/engine.h"

struct redoubt_db {
    struct engine *engine;
    struct env *own_env; /* NULL if the env is the caller's */
};

/* The layers below always have somewhere to describe a failure. */
#define NEED_ERROR(error)                                                                          \
    redoubt_error unwanted_error;                                                                  \
    (error) = (error) ? (error) : &unwanted_error

#define REQUIRE(argument, error)                                                                   \
    do {                                                                                           \
        if (!(argument))                                                                           \
            return error_set(error, REDOUBT_INVALID, "%s was given NULL", __func__);               \
    } while (0)

static inline struct engine *txn_engine(const redoubt_txn *txn)
{
    return (struct engine *)((char *)txn->manager->store - offsetof(struct engine, store));
}

#endif
