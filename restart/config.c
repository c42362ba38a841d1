#include "restart/config.h"

#include "base/text/units.h"
#include "txn/schemes/scheme.h"

struct engine_config engine_config_default(void)
{
    return (struct engine_config){
        .backend = ENV_AUTO,
        .create = true,
        .instant_restart = true,
        .log_sync = ENV_DSYNC,
        .cache_size = 64 * MIB,
        .checkpoint_size = 64 * MIB,
        .batch_pages = DOUBLEWRITE_MAX_PAGES,
        .ring_extents = 4,
        .relock_limit = 1024,
        .txn = {.sync = true,
                .concurrency = CONCURRENCY_2PL,
                .isolation = REDOUBT_SERIALIZABLE,
                .lock_escalation = 4096,
                .lock_buckets = 4096,
                .version_memory = 64 * MIB,
                .write_set_memory = 256 * MIB},
        .page_size = PAGE_MAX_SIZE,
        .sector_size = 4096,
        .extent_size = WAL_MAX_EXTENT_SIZE,
        .segment_size = 16 * MIB,
    };
}

int engine_config_check(const struct engine_config *config, redoubt_error *error)
{
    const struct scheme *scheme;
    uint32_t buckets = config->txn.lock_buckets;
    if (config->batch_pages < 1 || config->batch_pages > DOUBLEWRITE_MAX_PAGES ||
        config->ring_extents < 2 || !buckets || (buckets & (buckets - 1)) ||
        !config->txn.lock_escalation || config->log_sync == ENV_UNSYNCED)
        return error_set(error, REDOUBT_INVALID, "the engine's configuration is out of range");
    return scheme_find(config->txn.concurrency, config->txn.isolation, &scheme, error);
}
