/*
 * Disasters, what the operator does about each, and how that is judged. What a recovered database
 * holds is judged by the next round; here it is whether recovery succeeded or refused when it
 * should, and which oracle that round gets.
 */
#include <inttypes.h>

#include "fault-inject/campaign/media/operator.h"
#include "fault-inject/campaign/plan/draw.h"
#include "restart/create.h"
#include "restart/engine.h"

#define ALL UINT64_MAX

/* Picks a dump, and gives the job every database from that dump's on as a log. */
static size_t choose_dump(struct media_operator *op)
{
    size_t index = rng_below(&op->rng, op->dumps.count);
    struct media_job *job = &op->job;
    op->dump = op->dumps.items[index];
    *job = (struct media_job){0};
    for (size_t era = op->dump.era; era < op->eras.count; era++)
        if (!job->log_count || job->logs[job->log_count - 1] != op->eras.items[era].path)
            job->logs[job->log_count++] = op->eras.items[era].path;
    /* A directory may hold a later timeline that was left behind. */
    if (op->salvaged)
        job->timeline = op->eras.items[op->eras.count - 1].timeline;
    return index;
}

static void keep_only_dump(struct media_operator *op)
{
    op->dumps.items[0] = op->dump;
    op->dumps.count = 1;
}

static void go_back_to(struct media_operator *op, uint64_t lsn)
{
    op->run->oracle = op->stage->oracle = oracle_branch(op->stage->oracle, lsn);
    op->stage->remembered.count = 0;
}

/* The rounds go on at `path`, on the timeline that the report tells of. */
static void begin_era(struct media_operator *op, const char *path,
                      const struct media_report *report)
{
    size_t kept = 0;
    while (op->eras.items[op->eras.count - 1].timeline > report->parent_timeline)
        op->eras.count--;
    for (size_t i = 0; i < op->dumps.count; i++) {
        struct kept_dump dump = op->dumps.items[i];
        dump.ended_lsn = MIN(dump.ended_lsn, operator_known_commit(op, report->last_lsn));
        if (dump.era < op->eras.count && dump.last_lsn <= report->last_lsn)
            op->dumps.items[kept++] = dump;
    }
    op->dumps.count = kept;
    ASSERT(vector_push(op->run->memory, &op->eras, (struct era){path, report->timeline}));
    op->stage->path = path;
    op->old_number = 0;
    op->retired |= op->eras.count == MEDIA_MAX_LOGS;
    run_tell(op->run, "media", 0, "%s goes on from LSN %" PRIu64 " as timeline %" PRIu64, path,
             report->last_lsn, report->timeline);
}

static int restore(struct media_operator *op, struct env *env)
{
    if (op->into_directory)
        TRY(create_directory(env, op->target, &op->error));
    return media_restore(&op->job, op->dump.path, op->target, &op->error);
}

/* An attempt that was stopped may have got as far as giving the database its name. */
static int try_restore(struct media_operator *op, enum media_target target, uint64_t value)
{
    static const char *const words[] = {"the end", "LSN ", "the time "};
    op->target = operator_name(op, "restored");
    op->into_directory = rng_one_in(&op->rng, 3);
    op->job.target = target;
    op->job.target_value = value;
    run_tell(op->run, "media", 0, "restoring %s with %zu log%s to %s%.0" PRIu64, op->dump.path,
             op->job.log_count, op->job.log_count == 1 ? "" : "s", words[target], value);
    int status = operator_do(op, restore, true);
    if (status == REDOUBT_EXISTS && op->retried && op->interrupted.archiving) {
        op->job.report = op->interrupted;
        status = op->status = REDOUBT_OK;
    }
    run_count(op->run, COUNT_RESTORES_REFUSED, status > 0);
    if (status > 0)
        run_tell(op->run, "media", 0, "it is refused: %.*s",
                 (int)MIN(strcspn(op->error.message, "\n"), 300), op->error.message);
    return status;
}

/* After a restore that must have succeeded, and must hold the commits up to `lsn`. */
static void adopt_restored(struct media_operator *op, uint64_t lsn)
{
    if (!operator_expect_success(op, "restore-failed", "the restore"))
        return;
    run_count(op->run, COUNT_RESTORES, 1);
    run_count(op->run, COUNT_RESTORES_AGAIN, op->eras.count > 1);
    if (lsn != ALL)
        go_back_to(op, lsn);
    begin_era(op, op->target, &op->job.report);
}

/* The same, where the restore tells how far it got, which must be `floor_lsn` at least. */
static void adopt_reported(struct media_operator *op, uint64_t floor_lsn)
{
    uint64_t lsn = op->job.report.last_lsn;
    if (op->status == REDOUBT_OK && !run_failed(op->run) && lsn < floor_lsn)
        run_fail(op->run, "lost-commit", 0,
                 "the restore stopped at LSN %" PRIu64
                 ", and had to hold the commit at LSN %" PRIu64,
                 lsn, floor_lsn);
    adopt_restored(op, lsn);
}

/* Mostly a recent one. 0 if none is known. */
static uint64_t choose_commit(struct media_operator *op, uint32_t reach)
{
    uint64_t lsn = operator_known_commit(op, ALL);
    for (uint32_t back = draw_skewed(&op->rng, 0, reach); back > 0; back--) {
        uint64_t earlier = lsn ? operator_known_commit(op, lsn - 1) : 0;
        lsn = earlier ? earlier : lsn;
    }
    return lsn;
}

/* A target inside or before the dump may be refused. If it is not, it must be met. */
static void rewind_to_lsn(struct media_operator *op)
{
    uint64_t lsn = choose_commit(op, 24);
    if (!lsn)
        return;
    if (rng_one_in(&op->rng, 3))
        lsn -= draw_skewed(&op->rng, 1, (uint32_t)MIN(lsn - 1, 2000));
    int status = try_restore(op, MEDIA_UNTIL_LSN, lsn);
    if (status != REDOUBT_INVALID || lsn >= op->dump.last_lsn)
        adopt_restored(op, lsn);
}

static void rewind_to_time(struct media_operator *op, size_t index)
{
    const struct kept_dump *mark =
        &op->dumps.items[index + rng_below(&op->rng, op->dumps.count - index)];
    uint64_t floor_lsn = mark->ended_lsn;
    (void)try_restore(op, MEDIA_UNTIL_TIME, (uint64_t)mark->ended_us);
    adopt_reported(op, floor_lsn);
}

/* With damaged log, a restore must give everything, or refuse and name a point that it can reach.
 */
static void restore_despite_damage(struct media_operator *op)
{
    keep_only_dump(op);
    int status = try_restore(op, MEDIA_TO_END, 0);
    if (status != REDOUBT_CORRUPT) {
        adopt_restored(op, ALL);
        return;
    }
    uint64_t lsn = op->job.report.last_lsn;
    if (lsn < op->dump.floor_lsn) { /* the log could not even be told whose it is */
        op->job.log_count = op->job.timeline = 0;
        (void)try_restore(op, MEDIA_TO_END, 0);
        adopt_reported(op, op->dump.floor_lsn);
        return;
    }
    (void)try_restore(op, MEDIA_UNTIL_LSN, lsn);
    adopt_restored(op, lsn);
}

static void refuse_bad_dump(struct media_operator *op, size_t index)
{
    int status = try_restore(op, MEDIA_TO_END, 0);
    if (status == REDOUBT_OK)
        run_fail(op->run, "damage-missed", 0, "%s was damaged, and restored without complaint",
                 op->dump.path);
    else if (status != REDOUBT_CORRUPT && status != REDOUBT_NO_DATABASE)
        (void)operator_expect_success(op, "restore-failed", "the restore");
    struct kept_dump *dumps = op->dumps.items;
    memmove(dumps + index, dumps + index + 1, (--op->dumps.count - index) * sizeof *dumps);
}

static int repair(struct media_operator *op, struct env *env)
{
    (void)env;
    return media_repair(&op->job, op->stage->path, op->dump.path, &op->error);
}

static int prune(struct media_operator *op, struct env *env)
{
    (void)env;
    return media_archive_prune(&op->job, op->stage->path, op->dump.path, &op->error);
}

static void prune_for_dump(struct media_operator *op, size_t index)
{
    if (op->dump.era != op->eras.count - 1)
        return;
    op->dumps.count -= index;
    memmove(op->dumps.items, op->dumps.items + index, op->dumps.count * sizeof *op->dumps.items);
    run_tell(op->run, "media", 0, "the archive is pruned for %s", op->dump.path);
    (void)operator_do(op, prune, true);
    if (operator_expect_success(op, "prune-failed", "pruning"))
        run_count(op->run, COUNT_SEGMENTS_PRUNED, op->job.report.segments);
}

static int restart(struct media_operator *op, struct env *env)
{
    (void)env;
    struct engine *engine;
    TRY(engine_open(op->stage->path, &op->job.config, &engine, &op->error));
    op->job.report.last_lsn = engine->restart.report.end_lsn;
    return engine_close(engine, &op->error);
}

/* Nothing left to do means that an attempt which was stopped had replaced the data file. */
static int salvage(struct media_operator *op, struct env *env)
{
    int status = media_salvage(&op->job, op->stage->path, &op->error);
    if (status != REDOUBT_NOT_FOUND || !op->retried || !op->interrupted.timeline)
        return status == REDOUBT_NOT_FOUND
                   ? error_set(&op->error, REDOUBT_INVALID, "it found no damage in the log")
                   : status;
    op->job.report = op->interrupted;
    return env_sync_dir(env, op->stage->path, &op->error);
}

/* A transaction whose buffered writes cancel out logs nothing, and is told an earlier commit's LSN.
 */
static bool is_repeated(const struct oracle *oracle, size_t index, uint64_t lsn)
{
    while (index--)
        if (oracle_commit_lsn(oracle, index) == lsn)
            return true;
    return false;
}

/* Every commit before the damaged extent must be kept, and each after it that is lost be named. */
static void judge_salvage(struct media_operator *op)
{
    const struct media_report *report = &op->job.report;
    uint64_t extent_lsn = op->harmed_lsn - op->harmed_lsn % operator_extent_size(op), lost = 0, lsn;
    for (size_t i = 0; (lsn = oracle_commit_lsn(op->stage->oracle, i)); i++)
        lost += lsn > report->last_lsn && lsn > extent_lsn + operator_extent_size(op) &&
                !is_repeated(op->stage->oracle, i, lsn);
    if (report->last_lsn < operator_known_commit(op, extent_lsn) || report->given_up < lost)
        run_fail(op->run, "salvage", 0,
                 "after damage at LSN %" PRIu64 ", salvage kept the log to LSN %" PRIu64
                 " and named %" PRIu64 " of at least %" PRIu64 " commits as given up",
                 op->harmed_lsn, report->last_lsn, report->given_up, lost);
    run_count(op->run, COUNT_SALVAGES, 1);
    if (report->last_lsn > op->harmed_lsn)
        op->dumps.count = 0;
    op->salvaged = true;
    go_back_to(op, report->last_lsn);
    begin_era(op, op->stage->path, report);
}

static void damage_log(struct media_operator *op)
{
    if (!(op->harmed_lsn = choose_commit(op, 4)) || operator_do(op, harm_log, false) != REDOUBT_OK)
        return;
    int status = operator_do(op, restart, false);
    if (status != REDOUBT_CORRUPT) { /* it was a torn tail, or is not needed */
        op->retired = true;
        if (operator_expect_success(op, "restart-failed", "the restart"))
            go_back_to(op, op->job.report.last_lsn);
        return;
    }
    run_tell(op->run, "media", 0, "restart refuses, and the operator salvages");
    if (operator_do(op, salvage, true) != REDOUBT_CORRUPT) {
        if (operator_expect_success(op, "salvage", "salvage"))
            judge_salvage(op);
    } else if (op->dumps.count) {
        (void)choose_dump(op);
        restore_despite_damage(op);
    } else {
        op->stage->refused = true;
    }
}

/* True if the harm was done. */
static bool suffer(struct media_operator *op, errand *harm)
{
    return operator_do(op, harm, false) != REDOUBT_NOT_FOUND &&
           operator_expect_success(op, "lost-file", "harming a file");
}

void disaster_strike(struct media_operator *op, enum round_disaster disaster)
{
    if (disaster == DISASTER_BAD_LOG)
        damage_log(op);
    if (disaster == DISASTER_BAD_LOG || !op->dumps.count)
        return;
    size_t index = choose_dump(op);
    if (disaster == DISASTER_LOST_DATA && suffer(op, harm_lose_data)) {
        (void)try_restore(op, MEDIA_TO_END, 0);
        adopt_restored(op, ALL);
    } else if (disaster == DISASTER_LOST_LOG) {
        op->job.log_count = op->job.timeline = 0;
        (void)try_restore(op, MEDIA_TO_END, 0);
        adopt_reported(op, op->dump.floor_lsn);
    } else if (disaster == DISASTER_REWIND) {
        rewind_to_lsn(op);
    } else if (disaster == DISASTER_REWIND_TIME) {
        rewind_to_time(op, index);
    } else if (disaster == DISASTER_GAP && suffer(op, harm_make_gap)) {
        restore_despite_damage(op);
    } else if (disaster == DISASTER_BAD_DUMP && suffer(op, harm_dump)) {
        refuse_bad_dump(op, index);
    } else if (disaster == DISASTER_BAD_PAGES && suffer(op, harm_pages)) {
        run_tell(op->run, "media", 0, "the operator repairs from %s", op->dump.path);
        (void)operator_do(op, repair, true);
        if (operator_expect_success(op, "repair-failed", "the repair"))
            run_count(op->run, COUNT_PAGES_REPAIRED, op->job.report.repaired);
    } else if (disaster == DISASTER_PRUNE) {
        prune_for_dump(op, index);
    } else if (disaster == DISASTER_NO_ARCHIVE) {
        (void)suffer(op, harm_move_archive);
    }
}
