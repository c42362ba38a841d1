/* Opening: options, refusals, and a machine that will not cooperate. */
#include "tests/support/database.h"

#include <errno.h>
#include <fcntl.h>
#include <seccomp.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/hash.h"

static void make_file(const char *path, const char *text)
{
    FILE *file = fopen(path, "w");
    ck_assert(file && fputs(text, file) >= 0 && fclose(file) == 0);
}

START_TEST(a_second_opener_is_refused_until_the_first_closes)
{
    redoubt_db *first, *second;
    OK(redoubt_open("db", NULL, &first, &failure));
    FAILS(redoubt_open("db", NULL, &second, &failure), REDOUBT_BUSY, "another process");
    OK(redoubt_close(first, NULL));
    OK(redoubt_open("db", NULL, &second, NULL));
    OK(redoubt_close(second, NULL));
}
END_TEST

START_TEST(foreign_files_are_refused_and_left_alone)
{
    redoubt_db *db;
    make_file("file", "text");
    FAILS(redoubt_open("file", NULL, &db, &failure), REDOUBT_NO_DATABASE, "directory");
    FAILS(redoubt_open(".", NULL, &db, &failure), REDOUBT_NO_DATABASE, "other files");
    ck_assert_int_eq(mkdir("db", 0700), 0);
    make_file("db/data", "SQLite format 3");
    FAILS(redoubt_open("db", NULL, &db, &failure), REDOUBT_NO_DATABASE, "db/data is not a Redoubt");
    ck_assert(unlink("db/data") == 0 && rmdir("db") == 0);
}
END_TEST

START_TEST(a_newer_format_is_refused)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    OK(redoubt_close(db, &failure));
    uint8_t block[512];
    int fd = open("db/data", O_RDWR);
    ck_assert(pread(fd, block, 512, 0) == 512);
    store_u32(block + 8, 2);
    store_u32(block + 12, hash_crc32(hash_crc32(0, block, 12), block + 16, 496));
    ck_assert(pwrite(fd, block, 512, 0) == 512 && close(fd) == 0);
    FAILS(db_open("db", &config, &db, &failure), REDOUBT_NEWER_FORMAT, "version 2");
}
END_TEST

START_TEST(a_log_whose_data_file_is_gone_is_never_overwritten)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    OK(redoubt_close(db, &failure));
    ck_assert(unlink("db/data") == 0 && unlink("db/doublewrite") == 0);
    FAILS(db_open("db", &config, &db, &failure), REDOUBT_NO_DATABASE, "redoubt restore");
    ck_assert_int_eq(access("db/log/0001-000000.log", F_OK), 0);
}
END_TEST

START_TEST(options_name_what_is_wrong_and_the_log_can_live_elsewhere)
{
    redoubt_options *options;
    redoubt_db *db;
    OK(redoubt_options_new(&options, &failure));
    FAILS(redoubt_options_set(options, "cash", "1M", &failure), REDOUBT_INVALID, "cache_size");
    FAILS(redoubt_options_set(options, "cache_size", "1K", &failure), REDOUBT_INVALID, "256K");
    FAILS(redoubt_options_set(options, "segment_size", "3M", &failure), REDOUBT_INVALID, "power");
    OK(redoubt_options_set(options, "segment_size", "1M", &failure));
    OK(redoubt_options_set(options, "log_dir", "elsewhere", &failure));
    OK(redoubt_options_set(options, "create", "off", &failure));
    FAILS(redoubt_open("db", options, &db, &failure), REDOUBT_NO_DATABASE, "no database");
    OK(redoubt_options_set(options, "create", "on", &failure));
    OK(redoubt_open("db", options, &db, &failure));
    OK(redoubt_close(db, &failure));
    FAILS(redoubt_open("other", options, &db, &failure), REDOUBT_EXISTS, "not empty");
    redoubt_options_free(options);
    const char *paths[] = {"db", "db/data", "db/doublewrite", "elsewhere/0001-000000.log"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        struct stat status;
        ck_assert(stat(paths[i], &status) == 0 && (status.st_mode & 077) == 0);
    }
}
END_TEST

START_TEST(pread_takes_over_where_io_uring_is_refused)
{
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ALLOW);
    seccomp_rule_add(filter, SCMP_ACT_ERRNO(EPERM), SCMP_SYS(io_uring_setup), 0);
    int loaded = seccomp_load(filter);
    seccomp_release(filter);
    if (loaded != 0) {
        support_skip("seccomp filters are not available");
        return;
    }
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    ck_assert_str_eq(redoubt_io_name(db), "pread");
    OK(redoubt_close(db, &failure));
    config.backend = ENV_IO_URING;
    FAILS(db_open("db", &config, &db, &failure), REDOUBT_IO, "io_uring");
}
END_TEST

static int put_numbered(redoubt_txn *txn, void *number, redoubt_error *error)
{
    uint8_t value[20000] = {0};
    return redoubt_put(txn, "t", bytes_of(number, 4), bytes_of(value, sizeof value), error);
}

START_TEST(a_full_disk_stops_the_handle_and_loses_nothing_acknowledged)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    struct rlimit limit;
    ck_assert(getrlimit(RLIMIT_FSIZE, &limit) == 0 && signal(SIGXFSZ, SIG_IGN) != SIG_ERR);
    ck_assert_int_eq(setrlimit(RLIMIT_FSIZE, &(struct rlimit){400000, limit.rlim_max}), 0);
    uint32_t acknowledged = 0;
    while (redoubt_transact(db, 0, 1, put_numbered, &acknowledged, &failure) == REDOUBT_OK)
        ck_assert_uint_lt(++acknowledged, 100);
    ck_assert_int_eq(setrlimit(RLIMIT_FSIZE, &limit), 0);
    redoubt_txn *txn;
    FAILS(redoubt_begin(db, 0, &txn, &failure), REDOUBT_FULL, "db/data");
    FAILS(redoubt_close(db, &failure), REDOUBT_FULL, "open it again");

    db = open_db(&config);
    txn = begin(db);
    ck_assert_uint_gt(acknowledged, 10);
    for (uint32_t number = 0; number < acknowledged; number++)
        OK(redoubt_get(txn, "t", bytes_of(&number, 4), NULL, &failure));
    OK(redoubt_commit(txn, NULL, &failure));
    expect_sound(db);
    OK(redoubt_close(db, &failure));
}
END_TEST

TESTS("open", a_second_opener_is_refused_until_the_first_closes,
      foreign_files_are_refused_and_left_alone, a_newer_format_is_refused,
      a_log_whose_data_file_is_gone_is_never_overwritten,
      options_name_what_is_wrong_and_the_log_can_live_elsewhere,
      pread_takes_over_where_io_uring_is_refused,
      a_full_disk_stops_the_handle_and_loses_nothing_acknowledged)
