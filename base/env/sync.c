#include "base/env/sync.h"

static void spin(void)
{
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
}

void mutex_lock_slowly(struct env *env, struct mutex *mutex)
{
    for (unsigned i = 0; i < env->spins; i++) {
        spin();
        if (relaxed_load(&mutex->word) == 0 && mutex_try(mutex))
            return;
    }
    while (atomic_exchange(&mutex->word, 2) != 0)
        env->ops->wait(env, &mutex->word, 2, ENV_FOREVER);
}

void latch_lock_slowly(struct env *env, struct latch *latch, bool exclusive)
{
    for (unsigned tries = 0; !latch_try(latch, exclusive); tries++) {
        if (tries < env->spins) {
            spin();
            continue;
        }
        uint32_t word = atomic_load(&latch->word);
        bool blocked = exclusive ? word != 0 : (word & (LATCH_EXCLUSIVE | LATCH_WANTED)) != 0;
        if (blocked && atomic_compare_exchange_strong(&latch->word, &word, word | LATCH_WANTED))
            env->ops->wait(env, &latch->word, word | LATCH_WANTED, ENV_FOREVER);
    }
}

void condition_wait(struct env *env, struct condition *condition, struct mutex *mutex,
                    uint64_t timeout_ns)
{
    uint32_t sequence = atomic_load(&condition->sequence);
    condition->waiters++;
    mutex_unlock(env, mutex);
    env->ops->wait(env, &condition->sequence, sequence, timeout_ns);
    mutex_lock(env, mutex);
    condition->waiters--;
}

void condition_broadcast(struct env *env, struct condition *condition)
{
    if (condition->waiters == 0)
        return;
    atomic_fetch_add(&condition->sequence, 1);
    env->ops->wake(env, &condition->sequence, INT_MAX);
}

void worker_kick(struct env *env, struct worker *worker)
{
    if (!atomic_load(&worker->kicked) && !atomic_exchange(&worker->kicked, 1))
        env->ops->wake(env, &worker->kicked, 1);
}

bool worker_idle(struct env *env, struct worker *worker, uint64_t timeout_ns)
{
    if (!atomic_load(&worker->kicked) && !atomic_load(&worker->stopping))
        env->ops->wait(env, &worker->kicked, 0, timeout_ns);
    atomic_store(&worker->kicked, 0);
    return !atomic_load(&worker->stopping);
}

void worker_stop(struct env *env, struct worker *worker)
{
    atomic_store(&worker->stopping, true);
    worker_kick(env, worker);
    env_join(env, &worker->thread);
}
