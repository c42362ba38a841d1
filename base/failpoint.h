/*
 * Failpoints: the places where a campaign may crash the engine or switch threads, and the rare
 * paths whose coverage it reports. They are libfiu points, compiled away without FIU_ENABLE.
 *
 * libfiu decides whether a point is enabled. The env's hook then acts, outside libfiu's lock, so
 * it may switch fibers or never return.
 */
#ifndef BASE_FAILPOINT_H
#define BASE_FAILPOINT_H

#include "base/env/env.h"

enum failpoint {
#define POINT(id, name) FP_##id,
#include "base/failpoints.def"
#undef POINT
    FAILPOINT_COUNT
};

extern const char *const failpoint_names[FAILPOINT_COUNT];

#ifdef FIU_ENABLE
#include <fiu.h>

static inline void failpoint(struct env *env, enum failpoint point)
{
    if (env->failpoint && fiu_fail(failpoint_names[point]))
        env->failpoint(env, point);
}
#else
static inline void failpoint(struct env *env, enum failpoint point)
{
    (void)env;
    (void)point;
}
#endif

#endif
