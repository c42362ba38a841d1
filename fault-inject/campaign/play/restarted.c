/* What a restart reports: the records that it handles, and the transactions that are in doubt. */
#include <inttypes.h>
#include <stdlib.h>

#include "fault-inject/campaign/play/session.h"
#include "txn/records/types.h"

/* For the story, and to see that the dump tool could describe each record. The oracle is not told.
 */
void session_observe(void *context, enum restart_pass pass, const struct record *record)
{
    struct run *run = ((struct session *)context)->run;
    const struct record_kind *kind = record_kind_of(record->type);
    struct record_fields fields = {0};
    bool described = !kind->describe || kind->describe(record, &fields);
    run_lock(run);
    if (!described)
        run_fail(run, "record-format", 0, "the %s record at LSN %" PRIu64 " cannot be described",
                 kind->name, record->lsn);
    if (pass != PASS_ANALYSIS)
        run_tell(run, pass == PASS_REDO ? "redo" : "undo", 0, "%s the %s record at LSN %" PRIu64,
                 pass == PASS_REDO ? "REDO repeats" : "UNDO takes back", kind->name, record->lsn);
    run_unlock(run, NULL);
}

redoubt_bytes session_gid(char gid[16], uint32_t name)
{
    return bytes_of(gid, (size_t)snprintf(gid, 16, "T%u", name));
}

struct listing {
    struct run *run;
    VECTOR(uint32_t) in_doubt, decided;
};

static int note_entry(const redoubt_indoubt *entry, void *context)
{
    struct listing *listing = context;
    struct run *run = listing->run;
    char gid[16] = "";
    memcpy(gid, entry->gid.data, MIN(entry->gid.size, sizeof gid - 1));
    uint32_t name = (uint32_t)strtoul(gid + 1, NULL, 10);
    const struct plan_txn *plan = plan_find_txn(run->plan, name);
    run_lock(run);
    if (entry->outcome == REDOUBT_IN_DOUBT)
        ASSERT(vector_push(run->memory, &listing->in_doubt, name));
    else if (plan && plan->heuristic &&
             (entry->outcome == REDOUBT_HEURISTIC_COMMIT) == (plan->end == END_PREPARE_COMMIT))
        ASSERT(vector_push(run->memory, &listing->decided, name));
    else
        run_fail(run, "prepared-outcome", name, "T%u is listed with a decision that nobody made",
                 name);
    run_unlock(run, NULL);
    return REDOUBT_OK;
}

static void check_remembered(struct stage *stage, const struct listing *listing)
{
    for (size_t i = 0; i < stage->remembered.count && !stage->damaged; i++) {
        uint32_t name = stage->remembered.items[i];
        size_t at = 0;
        while (at < listing->decided.count && listing->decided.items[at] != name)
            at++;
        if (at == listing->decided.count)
            run_fail(stage->run, "prepared-outcome", name,
                     "the operator's decision on T%u was forgotten unasked", name);
    }
    stage->remembered.count = 0;
}

static void forget(struct session *session, uint32_t name)
{
    char gid[16];
    redoubt_error error = {0};
    int status = redoubt_indoubt_forget(session->db, session_gid(gid, name), &error);
    if (status != REDOUBT_OK)
        session_judge_error(session, name, "forgetting a decision", status, &error);
}

bool session_adopt_in_doubt(struct session *session)
{
    struct run *run = session->run;
    struct listing listing = {run};
    redoubt_error error = {0};
    int status = redoubt_indoubt_list(session->db, note_entry, &listing, &error);
    if (status != REDOUBT_OK) {
        session_judge_error(session, 0, "listing what is in doubt", status, &error);
        return false;
    }
    run_lock(run);
    oracle_saw_in_doubt(session->oracle, listing.in_doubt.items, listing.in_doubt.count);
    run_count(run, COUNT_IN_DOUBT, listing.in_doubt.count);
    for (size_t i = 0; i < listing.in_doubt.count && !oracle_violation(session->oracle); i++) {
        uint32_t name = listing.in_doubt.items[i];
        run_tell(run, "restart", name, "is in doubt");
        run_tell_outcome(run, name, "in-doubt", false);
        struct lingerer lingerer = {plan_find_txn(run->plan, name),
                                    oracle_find(session->oracle, name)};
        ASSERT(lingerer.plan && vector_push(run->memory, &session->lingerers, lingerer));
    }
    check_remembered(session->stage, &listing);
    run_unlock(run, session->oracle);
    for (size_t i = 0; i < listing.decided.count; i++)
        forget(session, listing.decided.items[i]);
    return true;
}
