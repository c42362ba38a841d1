/* What restart makes of a torn, damaged, recycled or missing log. */
#include "tests/support/database.h"

#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "restart/engine.h"

#define FIRST_SEGMENT "db/log/0001-000000.log"

static uint64_t commit_one(redoubt_db *db, const char *key, const char *value)
{
    uint64_t lsn;
    redoubt_txn *txn = begin(db);
    put(txn, key, value);
    OK(redoubt_commit(txn, &lsn, &failure));
    return lsn;
}

START_TEST(a_torn_tail_is_cut_and_never_comes_back)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    commit_one(db, "a", "1");
    uint64_t lsn = commit_one(db, "b", "2");
    db_abandon(db);
    damage(FIRST_SEGMENT, lsn + 2);
    db = open_db(&config);
    ck_assert(db_engine(db)->restart.report.torn_tail);
    expect_one(db, "a", "1");
    expect_one(db, "b", NULL);
    db_abandon(db);

    damage(FIRST_SEGMENT, lsn + 2); /* the lost byte turns up after all */
    db = open_db(&config);
    expect_one(db, "b", NULL);
    commit_one(db, "c", "3");
    db_abandon(db);
    db = open_db(&config);
    expect_one(db, "c", "3");
    OK(redoubt_close(db, &failure));
}
END_TEST

START_TEST(damage_that_later_records_prove_durable_is_refused_by_file_and_offset)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    uint64_t lsn = commit_one(db, "a", "1");
    commit_one(db, "b", "2");
    db_abandon(db);
    char place[100];
    snprintf(place, sizeof place, FIRST_SEGMENT " is damaged at offset %" PRIu64, lsn);
    damage(FIRST_SEGMENT, lsn + 9);
    FAILS(db_open("db", &config, &db, &failure), REDOUBT_CORRUPT, place);
    damage(FIRST_SEGMENT, lsn + 9);
    db = open_db(&config);
    expect_one(db, "b", "2");
    OK(redoubt_close(db, &failure));
}
END_TEST

START_TEST(damage_to_the_last_flush_is_refused_if_a_written_page_depends_on_it)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    uint64_t lsn = commit_one(db, "a", "1");
    OK(redoubt_flush(db, &failure));
    db_abandon(db);
    damage(FIRST_SEGMENT, lsn);
    FAILS(db_open("db", &config, &db, &failure), REDOUBT_CORRUPT, "The data file shows");
}
END_TEST

START_TEST(a_copy_of_a_flush_in_another_place_is_not_log)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    uint64_t old = commit_one(db, "a", "old") / 512 * 512;
    commit_one(db, "a", "new");
    uint64_t end = counter(db, "log.durable_lsn");
    db_abandon(db);
    uint8_t sector[512];
    int fd = open(FIRST_SEGMENT, O_RDWR);
    ck_assert(pread(fd, sector, 512, (off_t)old) == 512 &&
              pwrite(fd, sector, 512, (off_t)end) == 512);
    close(fd);
    db = open_db(&config);
    ck_assert_uint_eq(db_engine(db)->restart.report.end_lsn, end);
    expect_one(db, "a", "new");
    OK(redoubt_close(db, &failure));
}
END_TEST

START_TEST(records_of_two_attempts_at_one_flush_do_not_make_a_whole_one)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    uint64_t commit_lsn = commit_one(db, "a", "1");
    db_abandon(db);
    off_t start = (off_t)(commit_lsn / 512 * 512 + WAL_FLUSH_HEADER_SIZE);
    ssize_t size = (off_t)commit_lsn - start;
    uint8_t first_attempt[512];
    int fd = open(FIRST_SEGMENT, O_RDWR);
    ck_assert(pread(fd, first_attempt, size, start) == size);
    damage(FIRST_SEGMENT, commit_lsn);
    db = open_db(&config);
    ck_assert_uint_eq(commit_one(db, "a", "2"), commit_lsn);
    db_abandon(db);
    ck_assert(pwrite(fd, first_attempt, size, start) == size && close(fd) == 0);
    db = open_db(&config);
    ck_assert(db_engine(db)->restart.report.torn_tail);
    expect_one(db, "a", NULL);
    OK(redoubt_close(db, &failure));
}
END_TEST

static void write_much(redoubt_db *db, unsigned transactions)
{
    char key[16], value[301] = {0};
    for (unsigned i = 0; i < transactions; i++) {
        redoubt_txn *txn = begin(db);
        memset(value, 'a' + (int)(i % 26), 300);
        for (unsigned j = 0; j < 50; j++) {
            snprintf(key, sizeof key, "%u", j);
            put(txn, key, value);
        }
        OK(redoubt_commit(txn, NULL, &failure));
    }
}

START_TEST(a_missing_segment_is_not_the_end_of_the_log)
{
    struct engine_config config = tiny_config();
    config.checkpoint_size = 0;
    redoubt_db *db = open_db(&config);
    write_much(db, 10);
    uint64_t last = counter(db, "log.durable_lsn") / config.segment_size;
    db_abandon(db);
    for (uint64_t segment = 1; segment <= last; segment++) {
        char path[ENV_PATH_MAX];
        wal_segment_path(path, "db/log", 1, segment);
        ck_assert_int_eq(rename(path, "aside"), 0);
        FAILS(db_open("db", &config, &db, &failure), REDOUBT_CORRUPT, path);
        ck_assert_int_eq(rename("aside", path), 0);
    }
    ck_assert_uint_ge(last, 2);
}
END_TEST

START_TEST(checkpoints_keep_the_log_bounded_across_two_to_the_32)
{
    struct engine_config config = tiny_config();
    config.checkpoint_size = config.segment_size;
    config.first_lsn = (UINT64_C(1) << 32) - 4 * config.segment_size;
    config.backend = ENV_PREAD;
    config.log_sync = ENV_THEN_SYNC;
    redoubt_db *db = open_db(&config);
    ck_assert_str_eq(redoubt_io_name(db), "pread");
    write_much(db, 130);
    ck_assert_uint_gt(counter(db, "log.bytes"), 30 * config.segment_size);
    db_abandon(db);
    glob_t files;
    ck_assert_int_eq(glob("db/log/*", 0, NULL, &files), 0);
    ck_assert_uint_le(files.gl_pathc, 10);
    globfree(&files);
    db = open_db(&config);
    ck_assert_uint_gt(commit_one(db, "a", "1"), UINT32_MAX);
    expect_sound(db);
    OK(redoubt_close(db, &failure));
}
END_TEST

TESTS("log", a_torn_tail_is_cut_and_never_comes_back,
      damage_that_later_records_prove_durable_is_refused_by_file_and_offset,
      damage_to_the_last_flush_is_refused_if_a_written_page_depends_on_it,
      a_copy_of_a_flush_in_another_place_is_not_log,
      records_of_two_attempts_at_one_flush_do_not_make_a_whole_one,
      a_missing_segment_is_not_the_end_of_the_log,
      checkpoints_keep_the_log_bounded_across_two_to_the_32)
