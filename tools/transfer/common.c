#include "tools/transfer/common.h"

#include <inttypes.h>

#include "base/text/units.h"

int transfer_open(const struct settings *settings, const char *path, bool create, redoubt_db **db,
                  redoubt_error *error)
{
    struct engine_config config = engine_config_default();
    config.create = create;
    config.instant_restart = false;
    config.txn.lock_timeout_ns = MILLISECOND_NS;
    return settings_open(settings, path, &config, db, error);
}

int transfer_close(redoubt_db *db, int status, redoubt_error *error)
{
    if (status == REDOUBT_CONFLICT)
        error_format(error, status,
                     "a prepared transaction is in the way; commit or abort it first.\nList them "
                     "with redoubt indoubt.");
    status = settings_close(db, status, error);
    cli_progress_end();
    return status ? cli_fail(error) : CLI_FINE;
}

void transfer_show_progress(const struct transfer_totals *totals)
{
    cli_progress("%" PRIu64 " pairs, %" PRIu64 " MiB", totals->pairs, totals->bytes / MIB);
}
