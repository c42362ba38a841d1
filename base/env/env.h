/*
 * The engine's one seam to the outside: files, memory, threads, waits, time and randomness.
 *
 * 1. An implementation fills `struct env_ops`, whose calls behave like the system calls they are
 *    named for: they return -errno, and reads and writes may be short.
 * 2. The engine calls the env_ wrappers, which finish short transfers and word the errors.
 * 3. Mutexes, conditions and latches (sync.h) are built on `wait` and `wake` alone, so the
 *    simulator runs the same lock code as a real thread.
 * 4. The engine gets all its memory from `alloc`, so the simulator can drop a crashed process
 * whole.
 */
#ifndef BASE_ENV_ENV_H
#define BASE_ENV_ENV_H

#include <stdatomic.h>
#include <stdbool.h>
#include <sys/types.h>

#include "base/error.h"

#define ENV_PATH_MAX 4096
#define ENV_ALIGNMENT 4096 /* of buffers, offsets and sizes on an ENV_DIRECT file */
#define ENV_FOREVER UINT64_MAX

enum env_open_flags {
    ENV_READ = 0,
    ENV_WRITE = 1,
    ENV_CREATE = 2,    /* with mode 0600; implies ENV_WRITE */
    ENV_EXCLUSIVE = 4, /* with ENV_CREATE: -EEXIST if it is there */
    ENV_DIRECT = 8,    /* bypass the page cache if the file system can */
};

enum env_durability {
    ENV_UNSYNCED,
    ENV_DSYNC,     /* the bytes of this write are durable on return (RWF_DSYNC) */
    ENV_THEN_SYNC, /* a complete write is followed by fdatasync of the file */
};

enum env_advice {
    ENV_DROP_CACHE, /* forget clean cached pages, so that reads show what the device holds */
    ENV_WILL_READ,  /* start reading ahead */
};

enum env_kind {
    ENV_ABSENT,
    ENV_REGULAR,
    ENV_DIRECTORY,
    ENV_OTHER,
};

struct env;
struct env_thread;

/* An implementation embeds this in its own handle. env_open() fills it. */
struct env_file {
    struct env *env;
    char *path;
};

struct env_write {
    const void *data;
    size_t size;
    uint64_t offset;
    ssize_t result; /* set by write_batch: bytes written, or -errno */
};

/* Returns false to stop the listing. It must not call the env's file operations. */
typedef bool env_list_visitor(void *context, const char *name);

struct env_ops {
    int (*open)(struct env *, const char *path, unsigned flags, struct env_file **);
    void (*close)(struct env_file *);
    ssize_t (*read)(struct env_file *, void *data, size_t size, uint64_t offset);
    ssize_t (*write)(struct env_file *, const void *data, size_t size, uint64_t offset,
                     enum env_durability);
    /* Unsynced writes that do not overlap, done in any order; returns when all have ended. */
    void (*write_batch)(struct env_file *, struct env_write *writes, size_t count);
    int (*sync)(struct env_file *); /* fdatasync */
    int (*size)(struct env_file *, uint64_t *size);
    int (*truncate)(struct env_file *, uint64_t size);
    int (*advise)(struct env_file *, enum env_advice, uint64_t offset, uint64_t size /* 0: all */);
    /* flock() without waiting: -EWOULDBLOCK if another handle has it. Released by close. */
    int (*lock)(struct env_file *, bool exclusive);

    int (*kind)(struct env *, const char *path, enum env_kind *); /* follows links */
    int (*mkdir)(struct env *, const char *path);                 /* mode 0700 */
    int (*rmdir)(struct env *, const char *path);
    int (*rename)(struct env *, const char *from, const char *to);
    int (*unlink)(struct env *, const char *path);
    int (*symlink)(struct env *, const char *target, const char *path); /* may be NULL */
    int (*sync_dir)(struct env *, const char *path);
    int (*list)(struct env *, const char *path, env_list_visitor *, void *context); /* any order */

    /* Uninitialised; NULL on failure. `alignment` is a power of two up to ENV_ALIGNMENT. */
    void *(*alloc)(struct env *, size_t size, size_t alignment);
    void (*free)(struct env *, void *memory);

    int (*spawn)(struct env *, const char *name, void (*run)(void *), void *argument,
                 struct env_thread **);
    void (*join)(struct env *, struct env_thread *);
    /* A futex: sleeps if *word is `expected`, until woken or timed out. May return early. */
    void (*wait)(struct env *, _Atomic uint32_t *word, uint32_t expected, uint64_t timeout_ns);
    void (*wake)(struct env *, _Atomic uint32_t *word, int count);
    void (*yield)(struct env *); /* lets another runnable thread run */

    /* An eventfd. event_open returns it, or -errno. The three may be NULL. */
    int (*event_open)(struct env *);
    void (*event_signal)(struct env *, int event);
    void (*event_close)(struct env *, int event);

    uint64_t (*monotonic_ns)(struct env *);
    int64_t (*wall_us)(struct env *); /* since 1970, UTC */
    uint64_t (*random)(struct env *);
    void (*destroy)(struct env *);
};

struct env {
    const struct env_ops *ops;
    const char *name; /* "io_uring", "pread", "simulator" */
    /* If set, called before each mutex or latch is taken: a place to switch threads. */
    void (*preempt)(struct env *);
    /* If set, called at each failpoint that libfiu has enabled; see failpoint.h. */
    void (*failpoint)(struct env *, unsigned point);
    unsigned spins; /* how often to retry a taken mutex or latch before sleeping */
    /* On the real machine; see env_system_bind(). */
    int directory;            /* where relative paths start */
    const bool *same_process; /* optional: reads false in the child of a fork() */
};

enum env_backend {
    ENV_AUTO,
    ENV_IO_URING,
    ENV_PREAD,
};

/* The real machine. ENV_AUTO falls back to pread; `name` tells which it got. */
int env_system_new(enum env_backend backend, struct env **env, redoubt_error *error);
/*
 * For a handle on `path`, which outlives the call that opens it. Relative paths then start at
 * today's working directory, and the child of a fork() is refused before it changes a file.
 */
int env_system_bind(struct env *env, const char *path, redoubt_error *error);
void env_destroy(struct env *env);

static inline int env_check_process(const struct env *env, redoubt_error *error)
{
    if (!env->same_process || *env->same_process)
        return REDOUBT_OK;
    return error_set(error, REDOUBT_INVALID,
                     "a handle does not survive fork(): it belongs to the process that opened it");
}

/* Files. A missing one is REDOUBT_IO with ENOENT in error->system_errno. */
int env_open(struct env *env, const char *path, unsigned flags, struct env_file **file,
             redoubt_error *error);
void env_close(struct env_file *file); /* NULL is allowed */
/* Reads `size` bytes. What lies past the end reads as zeros; *got, if given, excludes it. */
int env_read(struct env_file *file, void *data, size_t size, uint64_t offset, size_t *got,
             redoubt_error *error);
int env_write(struct env_file *file, const void *data, size_t size, uint64_t offset,
              enum env_durability durability, redoubt_error *error);
int env_write_batch(struct env_file *file, struct env_write *writes, size_t count,
                    redoubt_error *error);
int env_sync(struct env_file *file, redoubt_error *error);
int env_size(struct env_file *file, uint64_t *size, redoubt_error *error);
int env_truncate(struct env_file *file, uint64_t size, redoubt_error *error);
void env_will_read(struct env_file *file, uint64_t offset, uint64_t size);
/* Syncs, then drops the cache: from here on, what the file shows is on the device. */
int env_settle(struct env_file *file, redoubt_error *error);
/* REDOUBT_BUSY if the lock is still held elsewhere after `patience_ns`. */
int env_lock(struct env_file *file, bool exclusive, uint64_t patience_ns, redoubt_error *error);

/* Names. */
int env_join_path(char path[ENV_PATH_MAX], const char *dir, const char *name, redoubt_error *error);
int env_kind(struct env *env, const char *path, enum env_kind *kind, redoubt_error *error);
int env_mkdir(struct env *env, const char *path, redoubt_error *error);
int env_rmdir(struct env *env, const char *path, redoubt_error *error);
int env_rename(struct env *env, const char *from, const char *to, redoubt_error *error);
int env_unlink(struct env *env, const char *path, redoubt_error *error); /* absent is fine */
int env_symlink(struct env *env, const char *target, const char *path, redoubt_error *error);
int env_sync_dir(struct env *env, const char *path, redoubt_error *error);
int env_sync_parent(struct env *env, const char *path, redoubt_error *error);
int env_list(struct env *env, const char *path, env_list_visitor *visit, void *context,
             redoubt_error *error);

/* Memory. NULL on failure. */
void *env_alloc(struct env *env, size_t size);   /* uninitialised */
void *env_zalloc(struct env *env, size_t size);  /* zeroed, aligned to a cache line */
void *env_aligned(struct env *env, size_t size); /* uninitialised, at ENV_ALIGNMENT */
char *env_strdup(struct env *env, const char *text);
void env_free(struct env *env, void *memory); /* NULL is allowed */

/* Threads and time. */
int env_spawn(struct env *env, const char *name, void (*run)(void *), void *argument,
              struct env_thread **thread, redoubt_error *error);
void env_join(struct env *env, struct env_thread **thread); /* clears *thread; NULL is allowed */
void env_sleep(struct env *env, uint64_t duration_ns);

static inline uint64_t env_now_ns(struct env *env)
{
    return env->ops->monotonic_ns(env);
}

static inline int64_t env_wall_us(struct env *env)
{
    return env->ops->wall_us(env);
}

static inline uint64_t env_random(struct env *env)
{
    return env->ops->random(env);
}

#endif
