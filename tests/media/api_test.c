/* <redoubt/media.h> on real files, and dumps that were made to do harm. */
#include <redoubt/media.h>

#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "base/rng.h"
#include "restart/media/files/dump_file.h"
#include "tests/support/database.h"

static void put_numbered(redoubt_db *db, unsigned first, unsigned end)
{
    char key[16], value[200];
    for (unsigned i = first; i < end; i++) {
        snprintf(key, sizeof key, "%06u", i);
        snprintf(value, sizeof value, "%0150u", i);
        put_one(db, key, value);
    }
}

static uint64_t result(const redoubt_media *job, const char *name)
{
    uint64_t value;
    OK(redoubt_media_stat(job, name, &value, &failure));
    return value;
}

static redoubt_media *job_with_log(void)
{
    redoubt_media *job;
    OK(redoubt_media_new(&job, &failure));
    OK(redoubt_media_set(job, "log", "db", &failure));
    return job;
}

static redoubt_db *open_small(void)
{
    struct engine_config config = tiny_config();
    config.segment_size = config.extent_size;
    config.checkpoint_size = 32768;
    return open_db(&config);
}

static void *write_on(void *db)
{
    put_numbered(db, 0, 400);
    return NULL;
}

static void *back_up(void *dump)
{
    OK(redoubt_backup("db", dump, NULL, &failure));
    return NULL;
}

START_TEST(dumps_taken_beside_a_writer_and_each_other_restore_every_commit)
{
    static char dumps[][2] = {"a", "b", "c"};
    redoubt_db *db = open_small();
    pthread_t writer, other;
    ck_assert_int_eq(pthread_create(&writer, NULL, write_on, db), 0);
    ck_assert_int_eq(pthread_create(&other, NULL, back_up, dumps[0]), 0);
    back_up(dumps[1]);
    back_up(dumps[2]);
    pthread_join(other, NULL);
    pthread_join(writer, NULL);
    redoubt_media *job = job_with_log();
    OK(redoubt_media_set(job, "compare", "db", &failure));
    for (size_t i = 0; i < COUNT_OF(dumps); i++) {
        OK(redoubt_restore_check(dumps[i], ".", job, &failure));
        ck_assert_uint_eq(result(job, "keys"), 400);
    }
    redoubt_media_free(job);
    OK(redoubt_close(db, &failure));
}
END_TEST

static void count_event(const redoubt_media_event *event, void *counts)
{
    ((unsigned *)counts)[event->kind]++;
}

START_TEST(the_handle_tells_when_log_is_held_back)
{
    redoubt_db *db = open_small();
    redoubt_media *job = job_with_log();
    unsigned counts[REDOUBT_MEDIA_GIVEN_UP + 1] = {0};
    OK(redoubt_archive_start("db", NULL, &failure));
    ck_assert_int_eq(rename("db/log/archive", "away"), 0);
    put_numbered(db, 0, 60);
    OK(redoubt_checkpoint(db, &failure));
    FAILS(redoubt_archive_health(db, &failure), REDOUBT_IO, "held back");
    ck_assert_uint_gt(counter(db, "archive.failures"), 0);
    OK(redoubt_archive_start("db", NULL, &failure));
    OK(redoubt_checkpoint(db, &failure));
    OK(redoubt_archive_health(db, &failure));
    redoubt_media_observe(job, count_event, counts);
    OK(redoubt_archive_list("db", job, &failure));
    ck_assert_uint_gt(counts[REDOUBT_MEDIA_SEGMENT], 0);
    ck_assert_uint_eq(counts[REDOUBT_MEDIA_SEGMENT], counter(db, "archive.segments"));
    OK(redoubt_backup("db", "dump", job, &failure));
    ck_assert_uint_gt(counts[REDOUBT_MEDIA_PROGRESS], 0);
    OK(redoubt_archive_prune("db", "dump", job, &failure));
    ck_assert_uint_eq(result(job, "segments"), counter(db, "archive.segments"));
    OK(redoubt_archive_stop("db", job, &failure));
    ck_assert_uint_eq(result(job, "archiving"), 0);
    redoubt_media_free(job);
    OK(redoubt_close(db, &failure));
}
END_TEST

START_TEST(a_target_repair_and_salvage_work_through_the_api)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    redoubt_media *job = job_with_log();
    uint64_t lsns[6];
    char text[24];
    OK(redoubt_backup("db", "dump", NULL, NULL));
    for (size_t i = 0; i < COUNT_OF(lsns); i++) {
        redoubt_txn *txn = begin(db);
        put(txn, "k", (char[]){(char)('0' + i), 0});
        OK(redoubt_commit(txn, &lsns[i], &failure));
    }
    db_abandon(db);
    damage("db/data", 4 * 1024 + 500);
    OK(redoubt_repair("db", "dump", job, &failure));
    ck_assert_uint_eq(result(job, "repaired"), 1);
    snprintf(text, sizeof text, "%lu", (unsigned long)lsns[1]);
    OK(redoubt_media_set(job, "until_lsn", text, &failure));
    OK(redoubt_restore("dump", "new", job, &failure));
    ck_assert_uint_eq(result(job, "last_commit_lsn"), lsns[1]);
    FAILS(redoubt_restore("dump", "new", job, &failure), REDOUBT_EXISTS, "not empty");
    damage("db/log/0001-000000.log", lsns[3]);
    OK(redoubt_salvage("db", job, &failure));
    ck_assert_uint_eq(result(job, "given_up"), 2);
    db = open_db(&config);
    expect_one(db, "k", "2");
    OK(redoubt_close(db, &failure));
    redoubt_media_free(job);
}
END_TEST

START_TEST(bad_options_are_refused)
{
    redoubt_media *job = job_with_log();
    uint64_t value;
    FAILS(redoubt_media_set(job, "until", "1", &failure), REDOUBT_INVALID, "unknown option");
    FAILS(redoubt_media_set(job, "until_lsn", "-1", &failure), REDOUBT_INVALID, "until_lsn");
    FAILS(redoubt_media_set(job, "until_time", "noon", &failure), REDOUBT_INVALID, "until_time");
    FAILS(redoubt_media_set(job, "archive", "", &failure), REDOUBT_INVALID, "empty");
    FAILS(redoubt_media_stat(job, "luck", &value, &failure), REDOUBT_INVALID, "luck");
    FAILS(redoubt_backup(NULL, "dump", job, &failure), REDOUBT_INVALID, "NULL");
    FAILS(redoubt_backup("db", "dump", job, &failure), REDOUBT_NO_DATABASE, "no database");
    for (unsigned i = 1; i < 64; i++)
        OK(redoubt_media_set(job, "log", "db", &failure));
    FAILS(redoubt_media_set(job, "log", "db", &failure), REDOUBT_LIMIT, "at most 64");
    redoubt_media_free(job);
}
END_TEST

/* Copies a dump block by block with fresh checksums, changing one thing on the way. */
struct forgery {
    struct dump from, to;
    struct rng rng;
};

static void forge_pages(struct forgery *forgery, const struct block *block, uint8_t *data)
{
    uint32_t size = forgery->from.page_size;
    uint64_t index = rng_below(&forgery->rng, block->size / size);
    uint8_t *page = data + index * size;
    for (unsigned i = 0; i < 3; i++)
        page[8 + rng_below(&forgery->rng, 48)] ^= (uint8_t)rng_next(&forgery->rng);
    page_seal(&(struct page_file){NULL, size, forgery->from.identity.database_id}, page,
              (uint32_t)(block->position + index));
}

static void forge_log(struct forgery *forgery, const struct block *block, uint8_t *data)
{
    const struct wal_identity *identity = &forgery->from.identity;
    struct wal_flush flush;
    for (uint64_t lsn = wal_next_flush(identity, block->position);
         lsn < block->position + block->size &&
         !wal_flush_decode(identity, data + (lsn - block->position), lsn, &flush);
         lsn = wal_next_flush(identity, lsn + flush.size)) {
        flush.digest = 0;
        for (uint64_t at = lsn + WAL_FLUSH_HEADER_SIZE; at < lsn + flush.size;) {
            uint8_t *bytes = data + (at - block->position);
            struct wal_frame frame = wal_frame_at(bytes, at);
            if (rng_one_in(&forgery->rng, 20))
                bytes[8 + rng_below(&forgery->rng, MIN(frame.payload.size, 24))] ^=
                    (uint8_t)(1u << rng_below(&forgery->rng, 8));
            store_u32(bytes,
                      wal_frame_prepare(bytes, frame.size, frame.type) ^ wal_binding(identity, at));
            flush.digest = wal_digest_add(flush.digest, load_u32(bytes));
            at += frame.size;
        }
        wal_flush_encode(identity, data + (lsn - block->position), lsn, &flush);
    }
}

static void forge(struct env *env, uint64_t seed)
{
    static uint8_t data[16384];
    struct forgery forgery = {.rng = rng_seeded(seed)};
    struct manifest *manifest = &forgery.to.manifest;
    OK(dump_open(&forgery.from, env, "dump", &failure));
    OK(dump_create(&forgery.to, env, "forged", &forgery.from.identity, &failure));
    for (uint64_t offset = manifest->size; offset < forgery.from.manifest.size;) {
        struct block block;
        OK(block_read(forgery.from.codec, forgery.from.file, forgery.from.manifest.seed, &offset,
                      &block, data, &failure));
        if (seed % 3 == block.kind)
            (block.kind == BLOCK_PAGES ? forge_pages : forge_log)(&forgery, &block, data);
        OK(dump_add(&forgery.to, block, data, &failure));
    }
    uint64_t *fields[] = {&manifest->pages, &manifest->start_lsn, &manifest->checkpoint_lsn,
                          &manifest->consistent_lsn, &manifest->end_lsn};
    memcpy(fields[0], &forgery.from.manifest.pages, COUNT_OF(fields) * sizeof(uint64_t));
    if (seed % 3 == 0) {
        uint64_t bit = UINT64_C(1) << rng_below(&forgery.rng, seed % 2 ? 64 : 14);
        *fields[rng_below(&forgery.rng, COUNT_OF(fields))] ^= bit;
    }
    OK(dump_finish(&forgery.to, &failure));
    dump_close(&forgery.from);
    dump_close(&forgery.to);
}

START_TEST(a_forged_dump_is_refused_or_restored_and_never_crashes_us)
{
    struct engine_config config = tiny_config();
    config.segment_size = config.extent_size;
    redoubt_db *db = open_db(&config);
    put_numbered(db, 0, 30);
    OK(redoubt_checkpoint(db, &failure));
    put_numbered(db, 20, 40);
    put(begin(db), "loser", "1");
    OK(redoubt_flush(db, &failure));
    put_numbered(db, 5, 15);
    OK(redoubt_backup("db", "dump", NULL, &failure));
    db_abandon(db);
    struct env *env;
    redoubt_media *job;
    unsigned refused = 0;
    OK(env_system_new(ENV_PREAD, &env, &failure));
    OK(redoubt_media_new(&job, &failure));
    OK(redoubt_media_set(job, "cache_size", "256K", &failure));
    for (uint64_t seed = 0; seed < 90; seed++) {
        forge(env, seed);
        int status = redoubt_restore_check("forged", ".", job, &failure);
        ck_assert_msg(status == REDOUBT_OK || status == REDOUBT_CORRUPT ||
                          status == REDOUBT_INVALID,
                      "seed %d: %s", (int)seed, failure.message);
        refused += status != REDOUBT_OK;
        ck_assert_int_eq(unlink("forged"), 0);
    }
    ck_assert_uint_gt(refused, 30);
    redoubt_media_free(job);
    env_destroy(env);
}
END_TEST

TESTS("media/api", dumps_taken_beside_a_writer_and_each_other_restore_every_commit,
      the_handle_tells_when_log_is_held_back, a_target_repair_and_salvage_work_through_the_api,
      bad_options_are_refused, a_forged_dump_is_refused_or_restored_and_never_crashes_us)
