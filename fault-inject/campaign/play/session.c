#include "fault-inject/campaign/play/session.h"

#include <inttypes.h>

#include "base/text/units.h"
#include "db/db.h"
#include "fault-inject/campaign/play/client.h"
#include "fault-inject/campaign/workloads/workload.h"
#include "txn/schemes/scheme.h"
#include "verify/structure.h"

/* How long no transaction must end before the clients count as stuck behind a lingerer. */
#define SIM_PATIENCE_NS (40 * MILLISECOND_NS)
#define REAL_PATIENCE_NS (3 * MILLISECOND_NS)

struct session *session_new(struct stage *stage, const struct round *round)
{
    struct session *session = run_allocate(stage->run, sizeof *session);
    session->run = stage->run;
    session->stage = stage;
    session->round = round;
    session->oracle = stage->oracle;
    session->main = session_main;
    ASSERT(round->faults.count <= PLAN_MAX_FAULTS);
    for (size_t i = 0; i < round->faults.count; i++)
        if (!fault_is_damage(round->faults.items[i].kind))
            session->triggers[session->trigger_count++].fault = &round->faults.items[i];
    session_arm(session, AFTER_START);
    return session;
}

/* Shrinking changes scheme and level apart, so the pair is made one that exists. */
static void choose_scheme(const struct session *session, struct txn_config *txn)
{
    const uint64_t *knobs = session->round->knobs;
    const struct scheme *scheme;
    txn->isolation = plan_isolation(session->run->plan);
    txn->concurrency = txn->isolation == REDOUBT_SNAPSHOT
                           ? CONCURRENCY_MVCC
                           : (enum concurrency)knobs[ROUND_CONCURRENCY];
    if (scheme_find(txn->concurrency, txn->isolation, &scheme, NULL) != REDOUBT_OK)
        txn->concurrency = CONCURRENCY_2PL;
    if (knobs[ROUND_VERSION_MEMORY])
        txn->version_memory = knobs[ROUND_VERSION_MEMORY];
}

struct engine_config session_config(const struct session *session)
{
    const struct plan *plan = session->run->plan;
    const uint64_t *knobs = session->round->knobs;
    struct engine_config config = engine_config_default();
    config.env = session->env;
    if (session->run->story || session->round->seed % 16 == 0) {
        config.observe = session_observe;
        config.observe_context = (void *)session;
    }
    config.create = !session->stage->created;
    config.page_size = (uint32_t)plan->knobs[KNOB_PAGE_SIZE];
    config.sector_size = (uint32_t)plan->knobs[KNOB_SECTOR_SIZE];
    config.extent_size =
        (uint32_t)plan->knobs[KNOB_EXTENT_PAGES] * MAX(config.page_size, config.sector_size);
    config.segment_size = (uint32_t)plan->knobs[KNOB_SEGMENT_EXTENTS] * config.extent_size;
    config.first_lsn = plan->knobs[KNOB_FIRST_LSN];
    config.cache_size = knobs[ROUND_CACHE_PAGES] * config.page_size;
    config.checkpoint_size = knobs[ROUND_CHECKPOINT_SIZE];
    config.batch_pages = (uint32_t)knobs[ROUND_BATCH_PAGES];
    config.ring_extents = (uint32_t)knobs[ROUND_RING_EXTENTS];
    config.relock_limit = (uint32_t)knobs[ROUND_RELOCK_LIMIT];
    config.instant_restart = knobs[ROUND_INSTANT_RESTART];
    config.log_sync = knobs[ROUND_FDATASYNC] ? ENV_THEN_SYNC : ENV_DSYNC;
    config.txn.sync = plan->sync && !knobs[ROUND_RELAXED];
    config.txn.lock_timeout_ns = knobs[ROUND_LOCK_TIMEOUT_US] * MICROSECOND_NS;
    config.txn.lock_escalation = knobs[ROUND_LOCK_ESCALATION];
    config.txn.lock_buckets = (uint32_t)knobs[ROUND_LOCK_BUCKETS];
    choose_scheme(session, &config.txn);
    return config;
}

void session_judge_error(struct session *session, uint32_t txn, const char *call, int status,
                         const redoubt_error *error)
{
    struct run *run = session->run;
    struct stage *stage = session->stage;
    bool refusal =
        status == REDOUBT_CORRUPT ||
        (!session->opened && (status == REDOUBT_NO_DATABASE || status == REDOUBT_NEWER_FORMAT));
    run_lock(run);
    run_mix(run, (uint64_t)status);
    run_tell(run, "error", txn, "%s fails: %.*s", call,
             (int)MIN(strcspn(error->message, "\n"), 300), error->message);
    if (error->status != status || !error->message[0]) {
        run_fail(run, "unclear-error", txn, "%s gave \"%s\" and did not describe it", call,
                 redoubt_status_name(status));
    } else if (refusal && stage->damaged) {
        run_count(run, COUNT_DAMAGE_REPORTED, !stage->refused);
        stage->refused = true;
    } else if (status > 31 || !(session->excused & 1u << status)) {
        const char *check = strcmp(call, "the structure check") == 0 ? "structure"
                            : !session->opened                       ? "restart-failed"
                            : refusal                                ? "false-corruption"
                                                                     : "unexpected-error";
        run_fail(run, check, txn, "%s failed, and no injected fault explains it: %s", call,
                 error->message);
    }
    run_unlock(run, NULL);
}

void session_open(struct session *session)
{
    struct run *run = session->run;
    struct engine_config config = session_config(session);
    redoubt_error error = {0};
    run_lock(run);
    run_tell(run, "open", 0, "%s the database", config.create ? "creating" : "restarting");
    run_unlock(run, NULL);
    redoubt_db *db;
    int status = db_open(session->stage->path, &config, &db, &error);
    if (status != REDOUBT_OK) {
        session_judge_error(session, 0, "opening", status, &error);
        return;
    }
    uint64_t torn = 0;
    (void)redoubt_stat(db, "restart.torn_pages", &torn, NULL);
    run_lock(run);
    run_count(run, COUNT_TORN_PAGES, torn);
    session->db = db;
    session->opened = session->stage->created = true;
    run_tell(run, "opened", 0, "the database is open");
    run_unlock(run, NULL);
}

static void count_restart(struct session *session)
{
    static const char *const names[] = {"restart.losers", "restart.redone", "restart.undone",
                                        "restart.winners"};
    static const enum counter counters[] = {COUNT_LOSERS, COUNT_REDONE, COUNT_UNDONE};
    uint64_t now[COUNT_OF(names)];
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (redoubt_stat(session->db, names[i], &now[i], NULL) != REDOUBT_OK)
            return;
    struct run *run = session->run;
    run_lock(run);
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        run_count(run, counters[i], now[i] - session->restart_stats[i]);
    if (memcmp(now, session->restart_stats, sizeof now) != 0)
        run_tell(run, "restart", 0,
                 "restart so far: winners %" PRIu64 ", losers %" PRIu64 ", records redone %" PRIu64
                 ", undone %" PRIu64,
                 now[3], now[0], now[1], now[2]);
    memcpy(session->restart_stats, now, sizeof now);
    run_unlock(run, NULL);
}

static bool check_structure(struct session *session)
{
    struct run *run = session->run;
    struct structure_report report = {0};
    redoubt_error error = {0};
    int status = structure_check(session->db, &report, &error);
    if (status != REDOUBT_OK) {
        session_judge_error(session, 0, "the structure check", status, &error);
        return false;
    }
    run_lock(run);
    /* Only an undecided transaction, an error or damage is a reason to keep them. */
    if (report.garbage && !session->lingerers.count && !session->excused &&
        !session->stage->damaged && !run->plan->workload->execute)
        run_fail(run, "leak", 0,
                 "no transaction is under way, yet replaced values or dropped tables (%" PRIu64
                 ") still hold their pages",
                 report.garbage);
    session->stage->suspect = false;
    run_count(run, COUNT_STRUCTURE_CHECKS, 1);
    run_mix(run, report.pages << 32 ^ report.keys);
    run_tell(run, "check", 0, "the structure is sound: %" PRIu64 " pages, %" PRIu64 " keys",
             report.pages, report.keys);
    run_unlock(run, NULL);
    return true;
}

/* Ends the oldest lingerer. False if there is none. */
static bool release_lingerer(struct session *session)
{
    struct lingerer oldest = {0};
    run_lock(session->run);
    if (session->lingerers.count) {
        struct lingerer *items = session->lingerers.items;
        oldest = items[0];
        memmove(items, items + 1, --session->lingerers.count * sizeof *items);
    }
    run_unlock(session->run, NULL);
    if (oldest.plan)
        client_release(session, &oldest);
    return oldest.plan != NULL;
}

/* Waits for the clients, and lets lingerers go while nobody gets anywhere. */
static void supervise(struct session *session)
{
    struct run *run = session->run;
    struct env *env = session->env;
    uint64_t patience_ns = run->sim ? SIM_PATIENCE_NS : REAL_PATIENCE_NS;
    uint64_t progress = UINT64_MAX, since_ns = 0;
    for (;;) {
        uint32_t changed = atomic_load(&session->changed);
        uint64_t now_ns = env_now_ns(env);
        run_lock(run);
        bool running = session->clients_running, lingering = session->lingerers.count;
        if (progress != session->progress)
            since_ns = now_ns;
        progress = session->progress;
        run_unlock(run, NULL);
        if (!running)
            return;
        if (now_ns - since_ns >= patience_ns && release_lingerer(session))
            since_ns = now_ns;
        else
            env->ops->wait(env, &session->changed, changed, lingering ? patience_ns : ENV_FOREVER);
    }
}

static void run_clients(struct session *session, uint32_t workers, bool checker)
{
    struct env_thread *threads[PLAN_MAX_CLIENTS + 1];
    struct client *clients[PLAN_MAX_CLIENTS + 1];
    size_t count = 0;
    run_lock(session->run);
    for (uint32_t number = 0; number < PLAN_MAX_CLIENTS; number++)
        if (workers >> number & 1)
            clients[count++] = client_new(session, number);
    if (checker)
        clients[count++] = client_new(session, CLIENT_CHECKER);
    session->clients_running = (uint32_t)count;
    session->shielded = true;
    run_unlock(session->run, NULL);
    redoubt_error error;
    int status = REDOUBT_OK;
    for (size_t i = 0; i < count && status == REDOUBT_OK; i++)
        status =
            env_spawn(session->env, clients[i]->number == CLIENT_CHECKER ? "checker" : "client",
                      client_main, clients[i], &threads[i], &error);
    run_lock(session->run);
    session->shielded = false;
    if (status != REDOUBT_OK)
        session->run->trouble = error;
    run_unlock(session->run, NULL);
    supervise(session);
    for (size_t i = 0; i < count; i++)
        env_join(session->env, &threads[i]);
}

void session_work(struct session *session)
{
    const struct round *round = session->round;
    enum round_check check = (enum round_check)round->knobs[ROUND_CHECK];
    if ((session->stage->suspect && !check_structure(session)) || !session_adopt_in_doubt(session))
        return;
    if (check == CHECK_FIRST) {
        run_clients(session, 0, true);
        (void)check_structure(session);
        count_restart(session);
    }
    uint32_t workers = 0;
    for (size_t i = 0; i < round->txns.count; i++)
        workers |= 1u << round->txns.items[i].client;
    run_clients(session, workers, check == CHECK_ALONGSIDE);
    if (check == CHECK_ALONGSIDE)
        (void)check_structure(session);
    if (check != CHECK_FIRST)
        count_restart(session);
}

static void close_database(struct session *session)
{
    struct run *run = session->run;
    /* Prepared transactions may stay; open ones may not. */
    for (size_t i = 0; i < session->lingerers.count; i++)
        if (session->lingerers.items[i].txn)
            client_release(session, &session->lingerers.items[i]);
    run_lock(run);
    session->closing = true;
    session_arm(session, AFTER_CLOSE);
    run_unlock(run, NULL);
    redoubt_error error = {0};
    int status = redoubt_close(session->db, &error);
    if (status != REDOUBT_OK) {
        session_judge_error(session, 0, "closing", status, &error);
        return;
    }
    run_lock(run);
    client_acknowledge_through(session, session->latest_ticket);
    run_count(run, COUNT_CLEAN_CLOSES, 1);
    run_tell(run, "close", 0, "the database is closed");
    run_unlock(run, session->oracle);
}

void session_end(struct session *session)
{
    enum round_ending ending = (enum round_ending)session->round->knobs[ROUND_ENDING];
    if (session->db && ending >= ENDING_CLOSE) {
        close_database(session);
    } else if (session->db) {
        run_lock(session->run);
        session_crash(session, ending == ENDING_KILL ? FAULT_KILL : FAULT_POWER_CUT,
                      SITE_ELSEWHERE);
    }
}

void session_main(struct session *session)
{
    session_open(session);
    if (session->db)
        session_work(session);
    session_end(session);
}

void session_ended(struct session *session)
{
    struct story *story = session->run->story;
    oracle_process_ended(session->oracle);
    for (size_t i = 0; story && i < story->txn_count; i++)
        story->txns[i].ended = true;
}
