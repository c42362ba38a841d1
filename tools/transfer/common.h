/* What import and export share. */
#ifndef TOOLS_TRANSFER_COMMON_H
#define TOOLS_TRANSFER_COMMON_H

#include "db/transfer/transfer.h"
#include "tools/engine/settings.h"

/* Opens so that the locks of a prepared transaction end in an error, not in an endless wait. */
int transfer_open(const struct settings *settings, const char *path, bool create, redoubt_db **db,
                  redoubt_error *error);

/* Closes the database, prints any failure, and returns the exit status. */
int transfer_close(redoubt_db *db, int status, redoubt_error *error);

void transfer_show_progress(const struct transfer_totals *totals);

#endif
