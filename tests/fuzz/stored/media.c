/* The targets of media recovery: a dump with its manifest, and an archive. */
#include "restart/media/media.h"
#include "tests/fuzz/stored/world.h"

static struct image backed_up;

/* A dump taken amid a transaction, log that reaches into the archive, and a second timeline. */
static bool make_backed_up(struct env *env, const void *context)
{
    struct media_job job = {world_config(env)};
    redoubt_error error;
    redoubt_db *db;
    redoubt_txn *txn;
    uint64_t fork_lsn;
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
    SOUND(redoubt_commit(txn, &fork_lsn, &error));
    usage_interleave(db);
    db_abandon(db);
    SOUND(db_open("db", &job.config, &db, &error));
    SOUND(redoubt_abort_prepared(db, redoubt_string("doubt"), &error));
    SOUND(redoubt_abort_prepared(db, redoubt_string("late"), &error));
    SOUND(redoubt_close(db, &error));
    job = (struct media_job){job.config, {"db/log"}, 1, MEDIA_UNTIL_LSN, fork_lsn};
    SOUND(media_restore(&job, "dump", "fork", &error));
    return true;
}

struct errand {
    bool with_log;
    unsigned variant;
};

static bool restore(struct env *env, const void *context)
{
    const struct errand *errand = context;
    struct media_job job = {world_config(env), {"db/log", "fork/log"}};
    if (errand->with_log)
        job.log_count = errand->variant % 3 == 1 ? 2 : 1;
    redoubt_error error;
    if (errand->with_log)
        media_archive_list(&(struct media_job){job.config}, "db", &error);
    job.target = errand->with_log && errand->variant < 4 ? errand->variant : MEDIA_TO_END;
    job.target_value =
        (uint64_t[]){0, backed_up.lsns.items[backed_up.lsns.count / 2], INT64_MAX, 5}[job.target];
    return media_restore(&job, "dump", "new", &error) == REDOUBT_OK &&
           usage_exercise("new", job.config).sound;
}

/* The other jobs that read a dump and an archive, and may change the database. */
static bool repair_and_prune(struct env *env, const void *context)
{
    struct engine_config config = world_config(env);
    struct env_file *data;
    redoubt_error error;
    (void)context;
    SOUND(env_open(env, "db/data", ENV_WRITE, &data, &error));
    for (uint64_t page = 3; page < 16; page += 2)
        SOUND(env_write(data, "damage", 6, page * IMAGE_PAGE_SIZE, ENV_DSYNC, &error));
    env_close(data);
    bool repaired = media_repair(&(struct media_job){config}, "db", "dump", &error) == REDOUBT_OK;
    media_archive_prune(&(struct media_job){config}, "db", "dump", &error);
    return usage_exercise("db", config).sound && repaired;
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
static bool restore_within_bounds(struct errand errand)
{
    world_run(&backed_up, do_nothing, NULL);
    uint64_t before = disk_hash(world_disk());
    bool accepted = world_run(&backed_up, restore, &errand);
    struct disk *after = disk_clone(world_disk());
    remove_tree(after, DISK_ROOT, "new");
    if (disk_hash(after) != before)
        fuzz_fail("a restore changed something outside its destination");
    disk_free(after);
    return accepted;
}

static bool run_edited(redoubt_bytes input, unsigned kinds, const char *prefix, bool with_log)
{
    unsigned variant = image_variant(input);
    world_make(&backed_up, make_backed_up);
    image_edit(&backed_up, input, kinds, prefix);
    if (variant >= 20)
        return world_run(&backed_up, repair_and_prune, NULL);
    return restore_within_bounds((struct errand){with_log || variant < 7, variant});
}

static bool run_dump(redoubt_bytes input)
{
    return run_edited(input, ALL_PARTS, "dump", false);
}

static bool run_archive(redoubt_bytes input)
{
    unsigned data = 1u << PART_PAGE | 1u << PART_ANCHOR | 1u << PART_DOUBLEWRITE;
    return run_edited(input, ALL_PARTS & ~data, image_variant(input) % 2 ? "db/log/archiv" : "",
                      true);
}

const struct fuzz_target dump_target = {"dump", run_dump, .test_runs = 80};
const struct fuzz_target archive_target = {"archive", run_archive, .test_runs = 60};
