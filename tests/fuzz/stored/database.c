/* The targets that read a database: its pages, its log through `redoubt dump`, and restart. */
#include "restart/media/media.h"
#include "tests/fuzz/stored/world.h"
#include "tools/cli/cli.h"

extern const struct cli_command dump_command;

static struct image closed, crashed;

static bool make_closed(struct env *env, const void *context)
{
    struct engine_config config = world_config(env);
    redoubt_db *db;
    (void)context;
    SOUND(db_open("db", &config, &db, NULL));
    usage_fill(db, 28);
    SOUND(redoubt_close(db, NULL));
    return true;
}

static bool make_crashed(struct env *env, const void *context)
{
    struct engine_config config = world_config(env);
    redoubt_db *db;
    (void)context;
    SOUND(db_open("db", &config, &db, NULL));
    usage_fill(db, 8);
    usage_interleave(db);
    db_abandon(db);
    return true;
}

static bool use_pages(struct env *env, const void *context)
{
    (void)context;
    struct usage usage = usage_exercise("db", world_config(env));
    if (usage.sound && usage.damaged)
        fuzz_fail("the structure check passed a database in which the engine met damage");
    return usage.sound;
}

static bool run_pages(redoubt_bytes input)
{
    world_make(&closed, make_closed);
    image_edit(&closed, input, 1u << PART_PAGE, "");
    return world_run(&closed, use_pages, NULL);
}

static bool use_crashed(struct env *env, const void *input)
{
    unsigned variant = image_variant(*(const redoubt_bytes *)input);
    struct engine_config config = world_config(env);
    config.instant_restart = variant & 1;
    config.relock_limit = variant & 2 ? 1 : config.relock_limit;
    config.txn.concurrency = variant % 5 == 4 ? CONCURRENCY_MVCC : CONCURRENCY_2PL;
    struct media_job job = {config};
    redoubt_error error;
    if (variant % 7 == 3 && media_backup(&job, "db", "dump", &error) == REDOUBT_OK)
        media_restore(&(struct media_job){config}, "dump", "restored", &error);
    struct usage usage = usage_exercise("db", config);
    if (!usage.opened)
        media_salvage(&(struct media_job){config}, "db", &error);
    /* What one restart or a salvage made of the edits is the input of the next. */
    usage_exercise("db", config);
    return usage.sound;
}

static bool run_restart(redoubt_bytes input)
{
    world_make(&crashed, make_crashed);
    image_edit(&crashed, input, ALL_PARTS, "");
    return world_run(&crashed, use_crashed, &input);
}

static bool run_log(redoubt_bytes input)
{
    world_make(&crashed, make_crashed);
    image_edit(&crashed, input, ALL_PARTS & ~(1u << PART_PAGE), "");
    for (size_t i = 0; i < crashed.file_count; i++)
        fuzz_write(crashed.files[i].path, blob_bytes(&crashed.files[i].bytes));
    const char *db = fuzz_path("db"), *page = fuzz_path("log.html");
    const char *const views[][7] = {
        {db, "--verbose", "--full", "--keep-going"},
        {db, "--json", "--keep-going"},
        {db, "--reverse", "--keep-going"},
        {db, "--txns"},
        {db, "--txns", "--json", "--reverse"},
        {db, "--stats", "--keep-going"},
        {db, "--html", page},
        {db, "--outcome", "committed", "--since", "2001-01-01"},
        {db, "--table", "tall", "--key", "k"},
    };
    fuzz_remove("log.html");
    return fuzz_command(&dump_command, views[image_variant(input) % COUNT_OF(views)]) == CLI_FINE;
}

const struct fuzz_target pages_target = {"pages", run_pages, .test_runs = 200};
const struct fuzz_target restart_target = {"restart", run_restart, .test_runs = 200};
const struct fuzz_target log_target = {"log", run_log, .test_runs = 200};
