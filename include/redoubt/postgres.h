/*
 * A PostgreSQL database as a participant of a coordinator. This is a library of its own, so that
 * only those who want it need libpq: link with -lredoubt-postgres -lredoubt -lpq.
 *
 * - The server needs max_prepared_transactions above 0, and is not shipped that way.
 * - Always connect as the same role: only that role or a superuser can finish its branches.
 * - Connections are reused, with whatever session state you left in them.
 * - A branch that has no transaction id votes read-only, and commits at once.
 */
#ifndef REDOUBT_POSTGRES_H
#define REDOUBT_POSTGRES_H

#include <redoubt/coordinator.h>

#ifdef __cplusplus
extern "C" {
#endif

struct pg_conn; /* libpq's PGconn */

/* `conninfo` is as for PQconnectdb(). It connects when it has to, so the server may be down now. */
REDOUBT_API int redoubt_coordinator_add_postgres(redoubt_coordinator *coordinator, const char *name,
                                                 const char *conninfo, redoubt_error *error);

/*
 * Joins that participant. *connection is inside a transaction block, and yours until the global
 * transaction ends. Do not end the block or close the connection.
 */
REDOUBT_API int redoubt_global_postgres(redoubt_global *global, const char *name,
                                        struct pg_conn **connection, redoubt_error *error);

#ifdef __cplusplus
}
#endif

#endif
