/* Watches the steps of a session, and strikes with the faults of its round. */
#include <errno.h>

#include "fault-inject/campaign/play/session.h"

#define SCAR_REACH 4096
#define STEP_NAME_SIZE 128

void session_arm(struct session *session, uint32_t after)
{
    for (size_t i = 0; i < session->trigger_count; i++)
        session->triggers[i].armed |= session->triggers[i].fault->after == after;
}

static enum counter phase_of(const struct session *session, const char **words)
{
    enum counter phase = !session->stage->created ? COUNT_CRASHES_IN_CREATION
                         : session->redoing       ? COUNT_CRASHES_IN_REDO
                         : session->undoing       ? COUNT_CRASHES_IN_UNDO
                         : !session->opened       ? COUNT_CRASHES_IN_ANALYSIS
                         : session->closing       ? COUNT_CRASHES_IN_CLOSE
                                                  : COUNT_CRASHES_IN_WORK;
    static const char *const all[] = {
        ", during creation", ", during analysis", ", during REDO", ", during UNDO", "",
        ", on closing"};
    *words = all[phase - COUNT_CRASHES_IN_CREATION];
    return phase;
}

/* For the story: "io/sync of db/data". */
static const char *name_step(const struct session *session, unsigned site,
                             char name[STEP_NAME_SIZE])
{
    const struct sim *sim = session->run->sim;
    if (!sim || !session->run->story ||
        (site != SITE_READ && site != SITE_WRITE && site != SITE_MID_WRITE && site != SITE_SYNC))
        return site == SITE_ELSEWHERE ? "" : sim_site_name(site);
    snprintf(name, STEP_NAME_SIZE, "%s of %s", sim_site_name(site),
             sim_path(session->stage->machine, sim_step_io(sim).node));
    return name;
}

void session_note_crash(struct session *session, enum fault_kind kind, unsigned site)
{
    struct run *run = session->run;
    bool kill = kind == FAULT_KILL || !run->sim;
    const char *when;
    char name[STEP_NAME_SIZE];
    enum counter phase = phase_of(session, &when);
    session->crashed = true;
    run_crashed(run, (struct crash){site, kill ? COUNT_KILLS : COUNT_POWER_CUTS, phase});
    run_tell(run, "crash", 0, "%s%s%s%s", kill ? "the process is killed" : "power cut",
             site == SITE_ELSEWHERE ? "" : " at ", name_step(session, site, name), when);
}

void session_crash(struct session *session, enum fault_kind kind, unsigned site)
{
    session_note_crash(session, kind, site);
    session->die(session, kind);
}

static bool suits(const struct session *session, enum fault_kind kind, unsigned site)
{
    switch (kind) {
    case FAULT_POWER_CUT:
    case FAULT_KILL:
        return site != SITE_ALLOC;
    case FAULT_EIO:
        return site >= SITE_OPEN && site <= SITE_LOOKUP;
    case FAULT_ENOSPC:
        return site == SITE_CREATE || (site >= SITE_WRITE && site <= SITE_RENAME) ||
               site == SITE_SYNC_DIR;
    case FAULT_SHORT:
        return site == SITE_READ || site == SITE_WRITE;
    case FAULT_NO_MEMORY:
        return site == SITE_ALLOC || (site == SITE_SPAWN && !session->shielded);
    default:
        return false;
    }
}

static bool is_at_scar(const struct session *session)
{
    const struct sim_write *scar = &session->stage->scar;
    if (!scar->size)
        return false;
    struct sim_write io = sim_step_io(session->run->sim);
    return io.size && io.node == scar->node && io.offset <= scar->offset + SCAR_REACH &&
           scar->offset <= io.offset + SCAR_REACH;
}

static bool is_due(const struct session *session, struct trigger *trigger, unsigned site)
{
    const struct fault *fault = trigger->fault;
    if (!trigger->armed || (fault->site != ANY_SITE && fault->site != (int)site) ||
        !suits(session, fault->kind, site) || (fault->at_scar && !is_at_scar(session)))
        return false;
    if (trigger->struck)
        return fault->lasting && (fault->kind != FAULT_EIO || site == trigger->site);
    return trigger->seen++ == fault->skip;
}

static int strike(struct session *session, struct trigger *trigger, unsigned site)
{
    static const struct {
        int result, status;
        enum counter counter;
        const char *words;
    } errors[] = {
        [FAULT_EIO] = {EIO, REDOUBT_IO, COUNT_EIO, "fails with EIO"},
        [FAULT_ENOSPC] = {ENOSPC, REDOUBT_FULL, COUNT_ENOSPC, "fails with ENOSPC"},
        [FAULT_SHORT] = {SIM_SHORT, REDOUBT_OK, COUNT_SHORT, "is cut short"},
        [FAULT_NO_MEMORY] = {ENOMEM, REDOUBT_NO_MEMORY, COUNT_NO_MEMORY,
                             "fails for lack of memory"},
    };
    struct run *run = session->run;
    enum fault_kind kind = trigger->fault->kind;
    if (!trigger->struck && run->round >= 1 && run->round <= COUNT_OF(run->struck))
        run->struck[run->round - 1]++;
    if (fault_is_crash(kind)) {
        session->stage->at_scar = trigger->fault->at_scar && kind == FAULT_POWER_CUT;
        session_crash(session, kind, site);
    }
    if (!trigger->struck) {
        char name[STEP_NAME_SIZE];
        run_count(run, errors[kind].counter, 1);
        run_count(run, COUNT_FAILED_SYNCS, site == SITE_SYNC);
        run_tell(run, "fault", 0, "%s %s%s", name_step(session, site, name), errors[kind].words,
                 trigger->fault->lasting ? ", now and from here on" : "");
        trigger->struck = true;
        trigger->site = site;
    }
    session->excused |= 1u << errors[kind].status;
    return errors[kind].result;
}

static void follow(struct session *session, unsigned site)
{
    struct run *run = session->run;
    struct stage *stage = session->stage;
    switch (site) {
    case FP_WAL_FLUSH_BEFORE_WRITE:
        stage->flush = (struct flush_mark){stage->writes.count, oracle_now(session->oracle)};
        break;
    case FP_WAL_FLUSH_AFTER_WRITE:
        stage->last_flush = stage->flush;
        break;
    case FP_RESTART_REDO_BEGIN:
    case FP_RESTART_REDO_END:
        session->redoing = site == FP_RESTART_REDO_BEGIN;
        if (stage->created)
            run_tell(run, "restart", 0, "REDO %s", session->redoing ? "begins" : "ends");
        break;
    case FP_RESTART_UNDO_BEGIN:
    case FP_RESTART_UNDO_END:
        session->undoing = site == FP_RESTART_UNDO_BEGIN;
        if (stage->created)
            run_tell(run, "restart", 0, "UNDO %s", session->undoing ? "begins" : "ends");
        break;
    case FP_RESTART_REDO_ON_DEMAND:
        run_tell(run, "restart", 0, "a page is needed before REDO has reached it");
        break;
    case FP_WAL_RESUME_TORN_TAIL:
        run_tell(run, "restart", 0, "the log's torn tail is cut");
        break;
    case FP_BUFFER_REPAIR_TORN_PAGE:
        run_tell(run, "restart", 0, "a page is put back from the doublewrite file");
        break;
    case FP_RESTART_CHECKPOINT_AFTER_BEGIN:
        run_tell(run, "checkpoint", 0, "a checkpoint begins");
        break;
    case FP_RESTART_CHECKPOINT_BEFORE_RELEASE:
        run_tell(run, "checkpoint", 0, "the checkpoint is durable");
        break;
    default:
        break;
    }
}

int session_step(void *context, unsigned site)
{
    struct session *session = context;
    struct run *run = session->run;
    int result = 0;
    run_lock(run);
    run->steps++;
    run->tally.reached[site]++;
    follow(session, site);
    for (size_t i = 0; i < session->trigger_count; i++)
        if (is_due(session, &session->triggers[i], site))
            result = strike(session, &session->triggers[i], site);
    if (run->lock)
        run_unlock(run, NULL);
    return result;
}
