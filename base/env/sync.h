/* Mutexes, conditions and latches on the env's futex. All start as zeros and need no cleanup. */
#ifndef BASE_ENV_SYNC_H
#define BASE_ENV_SYNC_H

#include <limits.h>

#include "base/env/env.h"

/* For counters and hints, where no other memory is published. */
#define relaxed_load(object) atomic_load_explicit(object, memory_order_relaxed)
#define relaxed_store(object, value) atomic_store_explicit(object, value, memory_order_relaxed)
#define relaxed_add(object, value) atomic_fetch_add_explicit(object, value, memory_order_relaxed)

struct mutex {
    _Atomic uint32_t word; /* 0 free, 1 held, 2 held and wanted */
};

struct condition {
    _Atomic uint32_t sequence;
    uint32_t waiters; /* under the mutex */
};

/* Shared or exclusive. A waiting writer holds back new readers, so do not take one twice. */
struct latch {
    _Atomic uint32_t word;
};

#define LATCH_EXCLUSIVE 0x80000000u
#define LATCH_WANTED 0x40000000u /* someone sleeps; the other bits count readers */

void mutex_lock_slowly(struct env *env, struct mutex *mutex);
void latch_lock_slowly(struct env *env, struct latch *latch, bool exclusive);

static inline void env_preempt(struct env *env)
{
    if (__builtin_expect(env->preempt != NULL, 0))
        env->preempt(env);
}

static inline bool mutex_try(struct mutex *mutex)
{
    uint32_t free = 0;
    return atomic_compare_exchange_strong(&mutex->word, &free, 1);
}

static inline void mutex_lock(struct env *env, struct mutex *mutex)
{
    env_preempt(env);
    if (!mutex_try(mutex))
        mutex_lock_slowly(env, mutex);
}

static inline void mutex_unlock(struct env *env, struct mutex *mutex)
{
    if (atomic_exchange(&mutex->word, 0) == 2)
        env->ops->wake(env, &mutex->word, 1);
}

/* Both need the mutex held. A wait may return early: call it in a loop. */
void condition_wait(struct env *env, struct condition *condition, struct mutex *mutex,
                    uint64_t timeout_ns);
void condition_broadcast(struct env *env, struct condition *condition);

static inline bool latch_try(struct latch *latch, bool exclusive)
{
    uint32_t word = exclusive ? 0 : relaxed_load(&latch->word) & ~(LATCH_EXCLUSIVE | LATCH_WANTED);
    return atomic_compare_exchange_strong(&latch->word, &word,
                                          exclusive ? LATCH_EXCLUSIVE : word + 1);
}

static inline void latch_lock(struct env *env, struct latch *latch, bool exclusive)
{
    env_preempt(env);
    if (!latch_try(latch, exclusive))
        latch_lock_slowly(env, latch, exclusive);
}

static inline void latch_unlock(struct env *env, struct latch *latch)
{
    bool last = (relaxed_load(&latch->word) & LATCH_EXCLUSIVE) ||
                atomic_fetch_sub(&latch->word, 1) == (LATCH_WANTED | 1);
    if (last && (atomic_exchange(&latch->word, 0) & LATCH_WANTED))
        env->ops->wake(env, &latch->word, INT_MAX);
}

/* A background thread that sleeps until it is kicked or stopped. */
struct worker {
    struct env_thread *thread;
    _Atomic uint32_t kicked;
    _Atomic bool stopping;
};

void worker_kick(struct env *env, struct worker *worker);
/* For the thread itself: sleeps until kicked or timed out. False when it is to stop. */
bool worker_idle(struct env *env, struct worker *worker, uint64_t timeout_ns);
void worker_stop(struct env *env, struct worker *worker);

#endif
