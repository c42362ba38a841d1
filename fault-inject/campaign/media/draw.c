#include "fault-inject/campaign/media/media.h"

#include "fault-inject/campaign/workloads/workload.h"

bool media_suits(const struct workload *workload)
{
    return !workload->execute && !workload->observe;
}

/* Damage is the disasters' business here. A backup gets further if the power stays on. */
static void calm_faults(struct round *round, bool keep_power)
{
    size_t kept = 0;
    for (size_t i = 0; i < round->faults.count; i++) {
        struct fault fault = round->faults.items[i];
        if (keep_power && fault.kind == FAULT_POWER_CUT)
            fault.kind = FAULT_KILL;
        if (!fault_is_damage(fault.kind))
            round->faults.items[kept++] = fault;
    }
    round->faults.count = kept;
    if (keep_power && round->knobs[ROUND_ENDING] == ENDING_POWER_CUT)
        round->knobs[ROUND_ENDING] = ENDING_KILL;
    if (keep_power && round->knobs[ROUND_ENDING] == ENDING_CLOSE_AND_CUT)
        round->knobs[ROUND_ENDING] = ENDING_CLOSE;
}

/* A backup is to meet pages in mid-write, and checkpoints that release log. */
static void draw_backup(struct draw *draw, struct round *round)
{
    round->knobs[ROUND_BACKUP] = draw_percent(draw, 70) ? BACKUP_ALONGSIDE : BACKUP_FIRST;
    if (round->knobs[ROUND_BACKUP] == BACKUP_FIRST)
        return;
    calm_faults(round, draw_percent(draw, 80));
    if (draw_percent(draw, 70))
        round->knobs[ROUND_CHECKPOINT_SIZE] = DRAW_FROM(draw, 2048, 4096, 8192);
    if (draw_percent(draw, 40))
        round->stall_site = SITE_MID_WRITE;
}

void media_draw(struct draw *draw)
{
    struct plan *plan = draw->plan;
    bool dumped = false;
    plan->knobs[KNOB_MEDIA] = 1;
    for (size_t i = 0; i < plan->rounds.count; i++) {
        struct round *round = &plan->rounds.items[i];
        calm_faults(round, false);
        if (i > 0 && draw_percent(draw, dumped ? 25 : 60)) {
            draw_backup(draw, round);
            dumped = true;
        }
        if (dumped && (draw_percent(draw, 30) || i + 1 == plan->rounds.count))
            round->knobs[ROUND_DISASTER] = DRAW_FROM(
                draw, DISASTER_LOST_DATA, DISASTER_LOST_DATA, DISASTER_LOST_DATA, DISASTER_REWIND,
                DISASTER_REWIND, DISASTER_REWIND, DISASTER_REWIND_TIME, DISASTER_LOST_LOG,
                DISASTER_GAP, DISASTER_BAD_DUMP, DISASTER_BAD_PAGES, DISASTER_BAD_PAGES,
                DISASTER_BAD_LOG, DISASTER_BAD_LOG, DISASTER_PRUNE, DISASTER_NO_ARCHIVE);
        if (draw_percent(draw, 45))
            round->knobs[ROUND_OPERATOR_FAULT] = DRAW_FROM(
                draw, OPERATOR_POWER_CUT, OPERATOR_POWER_CUT, OPERATOR_POWER_CUT, OPERATOR_KILL,
                OPERATOR_KILL, OPERATOR_EIO, OPERATOR_ENOSPC, OPERATOR_NO_MEMORY);
        if (i > 0 && round[-1].knobs[ROUND_DISASTER])
            round->knobs[ROUND_CHECK] = CHECK_FIRST;
    }
}
