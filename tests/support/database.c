#include "tests/support/database.h"

#include <fcntl.h>
#include <unistd.h>

#include "verify/structure.h"

struct engine_config tiny_config(void)
{
    struct engine_config config = engine_config_default();
    config.page_size = 1024;
    config.sector_size = 512;
    config.extent_size = 16384;
    config.segment_size = 131072;
    config.cache_size = 65536;
    config.checkpoint_size = 1 << 20;
    config.batch_pages = 32;
    return config;
}

redoubt_db *open_db(const struct engine_config *config)
{
    redoubt_db *db;
    OK(db_open("db", config, &db, &failure));
    redoubt_txn *txn = begin(db);
    int status = redoubt_table_create(txn, "t", &failure);
    ck_assert_msg(status == REDOUBT_OK || status == REDOUBT_EXISTS, "%s", failure.message);
    OK(redoubt_commit(txn, NULL, &failure));
    return db;
}

redoubt_txn *begin(redoubt_db *db)
{
    redoubt_txn *txn;
    OK(redoubt_begin(db, 0, &txn, &failure));
    return txn;
}

void put(redoubt_txn *txn, const char *key, const char *value)
{
    OK(value ? redoubt_put(txn, "t", S(key), S(value), &failure)
             : redoubt_delete(txn, "t", S(key), &failure));
}

void put_one(redoubt_db *db, const char *key, const char *value)
{
    redoubt_txn *txn = begin(db);
    put(txn, key, value);
    OK(redoubt_commit(txn, NULL, &failure));
}

void expect(redoubt_txn *txn, const char *key, const char *value)
{
    redoubt_bytes found = S("");
    int status = redoubt_get(txn, "t", S(key), &found, &failure);
    if (status != (value ? REDOUBT_OK : REDOUBT_NOT_FOUND) || !bytes_equal(found, S(value)))
        ck_abort_msg("%s: status %d and \"%.*s\", not \"%s\"", key, status,
                     (int)MIN(found.size, 60), (const char *)found.data, value ? value : "absent");
}

void expect_one(redoubt_db *db, const char *key, const char *value)
{
    redoubt_txn *txn = begin(db);
    expect(txn, key, value);
    OK(redoubt_commit(txn, NULL, &failure));
}

uint64_t counter(redoubt_db *db, const char *name)
{
    uint64_t value;
    OK(redoubt_stat(db, name, &value, &failure));
    return value;
}

void expect_sound(redoubt_db *db)
{
    OK(structure_check(db, &(struct structure_report){0}, &failure));
}

void damage(const char *path, uint64_t offset)
{
    uint8_t byte = 0;
    int fd = open(path, O_RDWR);
    ck_assert(fd >= 0 && pread(fd, &byte, 1, (off_t)offset) == 1);
    byte ^= 0xff;
    ck_assert(pwrite(fd, &byte, 1, (off_t)offset) == 1);
    close(fd);
}
