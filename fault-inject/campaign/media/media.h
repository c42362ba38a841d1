/*
 * Media recovery in a campaign. Around the usual rounds an operator takes dumps, meets disasters
 * and recovers from them, and is crashed at it. The rounds then go on in the recovered database,
 * held to what the oracle knows of the point that was asked for.
 *
 * Each choice that a knob does not make follows from the round's seed, so plans shrink as usual.
 */
#ifndef FAULT_INJECT_CAMPAIGN_MEDIA_MEDIA_H
#define FAULT_INJECT_CAMPAIGN_MEDIA_MEDIA_H

#include "fault-inject/campaign/plan/draw.h"

#define MEDIA_PERCENT 15 /* of the runs that could, in a campaign that does not ask for it */

struct stage;

/* Whether the oracle alone knows what the workload's database must hold. */
bool media_suits(const struct workload *workload);

static inline bool media_wanted(const struct plan *plan)
{
    return plan->knobs[KNOB_MEDIA] && media_suits(plan->workload);
}

/* Turns a finished plan into one with dumps and disasters. */
void media_draw(struct draw *draw);

/* Instead of playing the plan's rounds as they are, in the simulator or for real. */
void media_execute(struct stage *stage);

#endif
