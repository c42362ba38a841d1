/* The real machine's memory, threads, futex, clocks and randomness. */
#include "base/env/system.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "base/hash.h"
#include "base/text/units.h"

#define HUGE_PAGE_SIZE (2 * MIB)

struct env_thread {
    pthread_t id;
    void (*run)(void *);
    void *argument;
};

static void *system_alloc(struct env *env, size_t size, size_t alignment)
{
    (void)env;
    if (alignment <= 16)
        return malloc(size ? size : 1);
    /* Huge pages spare a large page cache most of its TLB misses. */
    bool huge = size >= 2 * HUGE_PAGE_SIZE;
    void *memory;
    if (posix_memalign(&memory, huge ? HUGE_PAGE_SIZE : alignment, size ? size : 1) != 0)
        return NULL;
    if (huge)
        (void)madvise(memory, size, MADV_HUGEPAGE);
    return memory;
}

static void system_free(struct env *env, void *memory)
{
    (void)env;
    free(memory);
}

static void *thread_main(void *argument)
{
    struct env_thread *thread = argument;
    thread->run(thread->argument);
    return NULL;
}

static int system_spawn(struct env *env, const char *name, void (*run)(void *), void *argument,
                        struct env_thread **spawned)
{
    (void)env;
    struct env_thread *thread = malloc(sizeof *thread);
    if (!thread)
        return -ENOMEM;
    thread->run = run;
    thread->argument = argument;
    /* The application's signals are for its own threads. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int number = pthread_create(&thread->id, NULL, thread_main, thread);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (number) {
        free(thread);
        return -number;
    }
    (void)pthread_setname_np(thread->id, name);
    *spawned = thread;
    return 0;
}

static void system_join(struct env *env, struct env_thread *thread)
{
    (void)env;
    pthread_join(thread->id, NULL);
    free(thread);
}

static void system_wait(struct env *env, _Atomic uint32_t *word, uint32_t expected,
                        uint64_t timeout_ns)
{
    (void)env;
    struct timespec timeout = {(time_t)(timeout_ns / SECOND_NS), (long)(timeout_ns % SECOND_NS)};
    syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, expected,
            timeout_ns == ENV_FOREVER ? NULL : &timeout, NULL, 0);
}

static void system_wake(struct env *env, _Atomic uint32_t *word, int count)
{
    (void)env;
    syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, count, NULL, NULL, 0);
}

static void system_yield(struct env *env)
{
    (void)env;
    sched_yield();
}

static int system_event_open(struct env *env)
{
    (void)env;
    int fd = system_above_streams(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
    return fd < 0 ? -errno : fd;
}

static void system_event_signal(struct env *env, int event)
{
    (void)env;
    (void)eventfd_write(event, 1);
}

static void system_event_close(struct env *env, int event)
{
    (void)env;
    close(event);
}

static uint64_t clock_ns(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * SECOND_NS + (uint64_t)now.tv_nsec;
}

static uint64_t system_monotonic_ns(struct env *env)
{
    (void)env;
    return clock_ns(CLOCK_MONOTONIC);
}

static int64_t system_wall_us(struct env *env)
{
    (void)env;
    return (int64_t)(clock_ns(CLOCK_REALTIME) / MICROSECOND_NS);
}

static uint64_t system_random(struct env *env)
{
    (void)env;
    uint64_t value;
    if (getrandom(&value, sizeof value, GRND_NONBLOCK) == sizeof value)
        return value;
    return hash_mix(clock_ns(CLOCK_REALTIME) ^ hash_mix((uint64_t)getpid()));
}

static void system_destroy(struct env *env)
{
    uring_release((struct system_env *)env);
    if (env->directory != AT_FDCWD)
        close(env->directory);
    if (env->same_process)
        munmap((void *)env->same_process, sizeof(bool));
    free(env);
}

int env_system_new(enum env_backend backend, struct env **env, redoubt_error *error)
{
    struct system_env *system = calloc(1, sizeof *system);
    if (!system)
        return error_no_memory(error);
    system->ops = (struct env_ops){
        .alloc = system_alloc,
        .free = system_free,
        .spawn = system_spawn,
        .join = system_join,
        .wait = system_wait,
        .wake = system_wake,
        .yield = system_yield,
        .event_open = system_event_open,
        .event_signal = system_event_signal,
        .event_close = system_event_close,
        .monotonic_ns = system_monotonic_ns,
        .wall_us = system_wall_us,
        .random = system_random,
        .destroy = system_destroy,
    };
    system_files_install(&system->ops);
    system->env =
        (struct env){.ops = &system->ops, .name = "pread", .spins = 40, .directory = AT_FDCWD};
    int result = backend == ENV_PREAD ? 0 : uring_install(system);
    if (result < 0 && backend == ENV_IO_URING) {
        free(system);
        return error_system(error, -result, "cannot use io_uring (io=auto falls back to pread)");
    }
    *env = &system->env;
    return REDOUBT_OK;
}

int env_system_bind(struct env *env, const char *path, redoubt_error *error)
{
    /* A page that fork() wipes is cheaper to look at than getpid(). Old kernels go without. */
    bool *mark =
        mmap(NULL, sizeof *mark, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mark == MAP_FAILED)
        return error_no_memory(error);
    (void)madvise(mark, sizeof *mark, MADV_WIPEONFORK);
    *mark = true;
    env->same_process = mark;
    if (path[0] == '/')
        return REDOUBT_OK;
    int directory = system_above_streams(open(".", O_PATH | O_DIRECTORY | O_CLOEXEC));
    if (directory < 0)
        return error_system(error, errno, "cannot open the working directory to find %s", path);
    env->directory = directory;
    return REDOUBT_OK;
}
