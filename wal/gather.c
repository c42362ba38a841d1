#include "wal/gather.h"

#include "base/text/units.h"

#define MAX_WAIT_NS (500 * MICROSECOND_NS) /* it yields in a loop, so it must stay short */
#define MAX_YIELDS 256
#define MAX_PAUSE 64u

bool gather_is_worthwhile(struct wal_gathering *gathering)
{
    if (relaxed_load(&gathering->arrived) >= gathering->expected)
        return false;
    if (!gathering->pause_left)
        return true;
    gathering->pause_left--;
    return false;
}

void gather_wait(struct wal_gathering *gathering, struct env *env)
{
    uint64_t deadline_ns = env_now_ns(env) + MIN(gathering->flush_ns / 2, MAX_WAIT_NS);
    uint32_t before = relaxed_load(&gathering->arrived), arrived = before;
    for (unsigned yields = 0;
         arrived < gathering->expected && yields < MAX_YIELDS && env_now_ns(env) < deadline_ns;
         yields++) {
        env->ops->yield(env);
        arrived = relaxed_load(&gathering->arrived);
    }
    /* Half as long again is worth it for half as many again. */
    bool paid = arrived >= gathering->expected || arrived - before > before / 2;
    gathering->pause = paid ? 0 : MIN(2 * gathering->pause + 1, MAX_PAUSE);
    gathering->pause_left = gathering->pause / 2;
}

void gather_depart(struct wal_gathering *gathering, struct env *env)
{
    gathering->aboard = relaxed_load(&gathering->arrived);
    relaxed_store(&gathering->arrived, 0);
    gathering->departed_ns = env_now_ns(env);
}

void gather_return(struct wal_gathering *gathering, struct env *env)
{
    gathering->expected = gathering->aboard + relaxed_load(&gathering->arrived);
    gathering->flush_ns = (7 * gathering->flush_ns + env_now_ns(env) - gathering->departed_ns) / 8;
}
