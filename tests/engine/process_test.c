/* What the program around a handle may do: change directory, fork, close its standard streams. */
#include "tests/support/database.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static void expect_clean_exit(pid_t child)
{
    int status;
    ck_assert_int_eq(waitpid(child, &status, 0), child);
    ck_assert_int_eq(status, 0);
}

START_TEST(a_handle_keeps_to_its_own_files_after_chdir)
{
    struct engine_config config = tiny_config();
    redoubt_db *first = open_db(&config);
    ck_assert(mkdir("elsewhere", 0700) == 0 && chdir("elsewhere") == 0);
    redoubt_db *second = open_db(&config);
    put_one(second, "whose", "second");
    OK(redoubt_close(second, &failure));

    /* Enough to make, recycle and remove segments. */
    static char value[8000];
    memset(value, 'v', sizeof value - 1);
    uint64_t end_lsn = counter(first, "log.end_lsn") + 6 * (uint64_t)config.segment_size;
    while (counter(first, "log.end_lsn") < end_lsn)
        put_one(first, "filler", value);
    put_one(first, "whose", "first");
    OK(redoubt_close(first, &failure));

    second = open_db(&config);
    ck_assert_int_eq(chdir(".."), 0);
    first = open_db(&config);
    expect_one(first, "whose", "first");
    expect_one(second, "whose", "second");
    OK(redoubt_close(first, &failure));
    OK(redoubt_close(second, &failure));
}
END_TEST

START_TEST(closing_lets_go_of_the_database_though_a_forked_child_lives)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    int ends[2];
    ck_assert_int_eq(pipe(ends), 0);
    pid_t child = fork();
    if (child == 0)
        _exit(close(ends[1]) != 0 || read(ends[0], &(char){0}, 1) != 0);
    OK(redoubt_close(db, &failure));
    OK(redoubt_close(open_db(&config), &failure));
    ck_assert(close(ends[0]) == 0 && close(ends[1]) == 0);
    expect_clean_exit(child);
}
END_TEST

START_TEST(a_forked_child_is_refused_and_writes_nothing)
{
    struct engine_config config = tiny_config();
    config.checkpoint_size = 0;
    redoubt_db *db = open_db(&config);
    redoubt_txn *txn = begin(db), *other;
    put(txn, "key", "value");
    pid_t child = fork();
    if (child == 0)
        _exit(redoubt_begin(db, 0, &other, &failure) != REDOUBT_INVALID ||
              redoubt_commit(txn, NULL, &failure) != REDOUBT_INVALID ||
              redoubt_close(db, &failure) != REDOUBT_INVALID || !strstr(failure.message, "fork"));
    expect_clean_exit(child);
    OK(redoubt_abort(txn, &failure));
    db_abandon(db);
    db = open_db(&config);
    expect_one(db, "key", NULL);
    OK(redoubt_close(db, &failure));
}
END_TEST

START_TEST(no_descriptor_takes_the_place_of_a_closed_standard_stream)
{
    struct engine_config config = tiny_config();
    int event;
    (void)close(STDIN_FILENO);
    redoubt_db *db = open_db(&config);
    OK(redoubt_ticket_fd(db, &event, &failure));
    ck_assert_int_eq(open("/dev/null", O_RDONLY), STDIN_FILENO);
    put_one(db, "key", "value");
    OK(redoubt_close(db, &failure));
}
END_TEST

TESTS("process", a_handle_keeps_to_its_own_files_after_chdir,
      closing_lets_go_of_the_database_though_a_forked_child_lives,
      a_forked_child_is_refused_and_writes_nothing,
      no_descriptor_takes_the_place_of_a_closed_standard_stream)
