/* What disasters do to files. It is done through an env, and made durable. */
#include <inttypes.h>

#include "btree/store.h"
#include "fault-inject/campaign/media/operator.h"
#include "fault-inject/campaign/plan/draw.h"
#include "restart/data_file.h"
#include "restart/media/archive/files.h"

#define NO_SIZE UINT64_MAX

static const char *inside(char path[ENV_PATH_MAX], const char *dir, const char *name)
{
    ASSERT(env_join_path(path, dir, name, NULL) == REDOUBT_OK);
    return path;
}

static int size_of(struct media_operator *op, struct env *env, const char *path, uint64_t *size)
{
    struct env_file *file;
    TRY(env_open(env, path, ENV_READ, &file, &op->error));
    int status = env_size(file, size, &op->error);
    env_close(file);
    return status;
}

/* Writes `bytes` at `offset`; or for none, flips a bit there; or cuts the file to `new_size`. */
static int change(struct media_operator *op, struct env *env, const char *path, uint64_t offset,
                  redoubt_bytes bytes, uint64_t new_size)
{
    struct env_file *file;
    uint8_t byte = 0;
    TRY(env_open(env, path, ENV_WRITE, &file, &op->error));
    int status = env_read(file, &byte, 1, offset, NULL, &op->error);
    byte ^= (uint8_t)(1u << rng_below(&op->rng, 8));
    if (!bytes.size)
        bytes = bytes_of(&byte, 1);
    if (status == REDOUBT_OK)
        status = new_size != NO_SIZE
                     ? env_truncate(file, new_size, &op->error)
                     : env_write(file, bytes.data, bytes.size, offset, ENV_UNSYNCED, &op->error);
    if (status == REDOUBT_OK)
        status = env_sync(file, &op->error);
    env_close(file);
    run_tell(op->run, "damage", 0, "%s is %s %" PRIu64, path,
             new_size != NO_SIZE ? "cut off at" : "damaged at", MIN(offset, new_size));
    return status;
}

static int flip_or_cut(struct media_operator *op, struct env *env, const char *path)
{
    uint64_t size;
    TRY(size_of(op, env, path, &size));
    uint64_t offset = rng_below(&op->rng, size);
    return change(op, env, path, offset, (redoubt_bytes){0},
                  rng_one_in(&op->rng, 4) ? offset : NO_SIZE);
}

static int lose(struct media_operator *op, struct env *env, const char *path)
{
    run_tell(op->run, "damage", 0, "%s is lost", path);
    TRY(env_unlink(env, path, &op->error));
    return env_sync_parent(env, path, &op->error);
}

int harm_lose_data(struct media_operator *op, struct env *env)
{
    char path[ENV_PATH_MAX];
    TRY(env_unlink(env, inside(path, op->stage->path, DOUBLEWRITE_NAME), &op->error));
    return lose(op, env, inside(path, op->stage->path, DATA_NAME));
}

int harm_dump(struct media_operator *op, struct env *env)
{
    return flip_or_cut(op, env, op->dump.path);
}

struct victim {
    struct rng *rng;
    const char *dir;
    uint64_t seen;
    bool archived;
    char path[ENV_PATH_MAX];
};

static bool consider_victim(void *context, const char *text)
{
    struct victim *victim = context;
    struct archive_name name;
    bool live = wal_segment_parse(text, &name.timeline, &name.segment);
    if ((live || (archive_name_parse(text, &name) && name.segment != ARCHIVE_MARKER)) &&
        rng_below(victim->rng, ++victim->seen) == 0) {
        inside(victim->path, victim->dir, text);
        victim->archived = !live;
    }
    return true;
}

/* A segment that is not archived is only ever lost: damage to its end could pass for a torn tail.
 */
int harm_make_gap(struct media_operator *op, struct env *env)
{
    char dir[ENV_PATH_MAX];
    struct victim victim = {&op->rng, dir};
    size_t era = op->dump.era + rng_below(&op->rng, op->eras.count - op->dump.era);
    TRY(env_list(env, inside(dir, op->eras.items[era].path, LOG_NAME), consider_victim, &victim,
                 &op->error));
    TRY(env_list(env, inside(dir, dir, "archive"), consider_victim, &victim, &op->error));
    if (victim.seen < 2)
        return REDOUBT_NOT_FOUND;
    return victim.archived && rng_one_in(&op->rng, 2) ? flip_or_cut(op, env, victim.path)
                                                      : lose(op, env, victim.path);
}

int harm_remember_page(struct media_operator *op, struct env *env)
{
    char path[ENV_PATH_MAX];
    uint32_t page_size = operator_page_size(op);
    struct env_file *file;
    uint64_t size;
    TRY(size_of(op, env, inside(path, op->stage->path, DATA_NAME), &size));
    op->old_number = SPACE_PAGE + (uint32_t)rng_below(&op->rng, size / page_size - SPACE_PAGE);
    TRY(env_open(env, path, ENV_READ, &file, &op->error));
    int status = env_read(file, op->old_page, page_size, (uint64_t)op->old_number * page_size, NULL,
                          &op->error);
    env_close(file);
    return status;
}

int harm_pages(struct media_operator *op, struct env *env)
{
    static const uint8_t zeros[PAGE_MAX_SIZE];
    char path[ENV_PATH_MAX];
    uint32_t page_size = operator_page_size(op);
    uint64_t size;
    TRY(size_of(op, env, inside(path, op->stage->path, DATA_NAME), &size));
    if (op->old_number && rng_one_in(&op->rng, 2))
        TRY(change(op, env, path, (uint64_t)op->old_number * page_size,
                   bytes_of(op->old_page, page_size), NO_SIZE));
    for (uint32_t count = draw_skewed(&op->rng, 1, 4); count > 0; count--) {
        uint64_t offset = rng_below(&op->rng, size), kind = rng_below(&op->rng, 10);
        TRY(change(op, env, path, kind < 3 ? offset - offset % page_size : offset,
                   bytes_of(zeros, kind < 3 ? page_size : 0), kind == 9 ? offset : NO_SIZE));
    }
    return REDOUBT_OK;
}

/* In the record at op->harmed_lsn, if its segment has not been released. */
int harm_log(struct media_operator *op, struct env *env)
{
    char dir[ENV_PATH_MAX], path[ENV_PATH_MAX];
    uint64_t segment_size = operator_extent_size(op) * op->run->plan->knobs[KNOB_SEGMENT_EXTENTS];
    enum env_kind kind;
    wal_segment_path(path, inside(dir, op->stage->path, LOG_NAME),
                     (uint32_t)op->eras.items[op->eras.count - 1].timeline,
                     op->harmed_lsn / segment_size);
    TRY(env_kind(env, path, &kind, &op->error));
    if (kind == ENV_ABSENT)
        return REDOUBT_NOT_FOUND;
    return change(op, env, path, op->harmed_lsn % segment_size + rng_below(&op->rng, 8),
                  (redoubt_bytes){0}, NO_SIZE);
}

/* Away, or back again. */
int harm_move_archive(struct media_operator *op, struct env *env)
{
    char here[ENV_PATH_MAX], away[ENV_PATH_MAX];
    inside(here, op->stage->path, LOG_NAME "/archive");
    inside(away, op->stage->path, LOG_NAME "/away");
    TRY(env_rename(env, op->archive_away ? away : here, op->archive_away ? here : away,
                   &op->error));
    op->archive_away = !op->archive_away;
    run_tell(op->run, "media", 0, "the archive %s", op->archive_away ? "goes away" : "is back");
    return env_sync_parent(env, here, &op->error);
}
