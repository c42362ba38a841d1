/* The targets of media recovery: a dump with its manifest, and an archive. */
#include "restart/media/media.h"
#include "tests/fuzz/stored/world.h"

static struct image backed_up;

/* The dump is taken amid transactions, and the log that follows it reaches into the archive. */
static bool make_backed_up(struct env *env, const void *context)
{
    struct media_job job = {world_config(env)};
    redoubt_error error;
    redoubt_db *db;
    redoubt_txn *txn;
    (void)context;
    SOUND(db_open("db", &job.config, &db, &error));
    usage_fill(db, 8);
    SOUND(redoubt_begin(db, 0, &txn, &error));
    SOUND(redoubt_table_create(txn, "open", &error));
    SOUND(redoubt_put(txn, "open", redoubt_string("k"), redoubt_string("v"), &error));
    SOUND(redoubt_checkpoint(db, &error));
    SOUND(redoubt_put(txn, "flat", redoubt_string("k"), redoubt_string("v"), &error));
    SOUND(redoubt_flush(db, &error));
    SOUND(media_backup(&job, "db", "dump", &error));
    SOUND(redoubt_commit(txn, NULL, &error));
    usage_interleave(db);
    db_abandon(db);
    SOUND(db_open("db", &job.config, &db, &error));
    SOUND(redoubt_abort_prepared(db, redoubt_string("doubt"), &error));
    SOUND(redoubt_abort_prepared(db, redoubt_string("late"), &error));
    SOUND(redoubt_close(db, &error));
    return true;
}

static bool restore(struct env *env, const void *with_log)
{
    struct media_job job = {world_config(env), {"db/log"}, *(const bool *)with_log};
    redoubt_error error;
    if (job.log_count)
        media_archive_list(&(struct media_job){job.config}, "db", &error);
    return media_restore(&job, "dump", "new", &error) == REDOUBT_OK &&
           usage_exercise("new", job.config).sound;
}

static bool do_nothing(struct env *env, const void *context)
{
    (void)env, (void)context;
    return true;
}

static void remove_tree(struct disk *disk, disk_node directory, const char *name)
{
    disk_node node = disk_lookup(disk, directory, name);
    if (!node || disk_unlink(disk, directory, name) == 0)
        return;
    for (struct disk_entry entry; disk_list(disk, node, 0, &entry);)
        remove_tree(disk, node, entry.name);
    REQUIRE(disk_rmdir(disk, directory, name) == 0);
}

/* Apart from the new database, the disk must be as it was. */
static bool restore_within_bounds(bool with_log)
{
    world_run(&backed_up, do_nothing, NULL);
    uint64_t before = disk_hash(world_disk());
    bool accepted = world_run(&backed_up, restore, &with_log);
    struct disk *after = disk_clone(world_disk());
    remove_tree(after, DISK_ROOT, "new");
    if (disk_hash(after) != before)
        fuzz_fail("a restore changed something outside its destination");
    disk_free(after);
    return accepted;
}

static bool run_dump(redoubt_bytes input)
{
    world_make(&backed_up, make_backed_up);
    image_edit(&backed_up, input, ALL_PARTS, "dump");
    return restore_within_bounds(input.size > 2 && ((const uint8_t *)input.data)[2] >= 192);
}

static bool run_archive(redoubt_bytes input)
{
    world_make(&backed_up, make_backed_up);
    image_edit(&backed_up, input, ALL_PARTS, "db/log/archiv");
    return restore_within_bounds(true);
}

const struct fuzz_target dump_target = {"dump", run_dump, .test_runs = 80};
const struct fuzz_target archive_target = {"archive", run_archive, .test_runs = 60};
