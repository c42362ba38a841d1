/* What the two real back ends share. They differ only in how they write. */
#ifndef BASE_ENV_SYSTEM_H
#define BASE_ENV_SYSTEM_H

#include "base/env/sync.h"

struct uring;

struct system_env {
    struct env env;
    struct env_ops ops;
    struct mutex rings_mutex;
    struct uring *idle_rings;
};

struct system_file {
    struct env_file file;
    int fd;
    pid_t locker; /* the process that took its lock, or 0 */
};

static inline int system_fd(const struct env_file *file)
{
    return ((const struct system_file *)file)->fd;
}

/* Moves a new descriptor off 0 to 2, which a program that closed them may print to or replace. */
int system_above_streams(int fd);

/* Each fills its part of the table. */
void system_files_install(struct env_ops *ops);
ssize_t system_pwrite(struct env_file *file, const void *data, size_t size, uint64_t offset,
                      enum env_durability durability);
void system_pwrite_batch(struct env_file *file, struct env_write *writes, size_t count);

/* Switches the writes to io_uring. Returns -errno if the system refuses it. */
int uring_install(struct system_env *system);
void uring_release(struct system_env *system);

#endif
