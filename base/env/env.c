/* The wrappers over `struct env_ops`: whole transfers, and errors that name the file. */
#include "base/env/env.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/text/units.h"

static int check(int result, const char *verb, const char *path, redoubt_error *error)
{
    return result < 0 ? error_system(error, -result, "cannot %s %s", verb, path) : REDOUBT_OK;
}

void env_destroy(struct env *env)
{
    if (env)
        env->ops->destroy(env);
}

int env_open(struct env *env, const char *path, unsigned flags, struct env_file **file,
             redoubt_error *error)
{
    *file = NULL;
    char *copy = env_strdup(env, path);
    if (!copy)
        return error_no_memory(error);
    struct env_file *opened;
    int result = env->ops->open(env, path, flags, &opened);
    if (result < 0) {
        env_free(env, copy);
        return error_system(error, -result, "cannot %s %s", flags & ENV_CREATE ? "create" : "open",
                            path);
    }
    opened->env = env;
    opened->path = copy;
    *file = opened;
    return REDOUBT_OK;
}

void env_close(struct env_file *file)
{
    if (!file)
        return;
    struct env *env = file->env;
    char *path = file->path;
    env->ops->close(file);
    env_free(env, path);
}

int env_read(struct env_file *file, void *data, size_t size, uint64_t offset, size_t *got,
             redoubt_error *error)
{
    size_t done = 0;
    while (done < size) {
        ssize_t result =
            file->env->ops->read(file, (char *)data + done, size - done, offset + done);
        if (result < 0)
            return error_system(error, (int)-result, "cannot read %s at offset %" PRIu64,
                                file->path, offset + done);
        if (result == 0)
            break;
        done += (size_t)result;
    }
    if (done < size)
        memset((char *)data + done, 0, size - done);
    if (got)
        *got = done;
    return REDOUBT_OK;
}

static int write_error(struct env_file *file, ssize_t result, uint64_t offset, redoubt_error *error)
{
    return error_system(error, result ? (int)-result : EIO, "cannot write %s at offset %" PRIu64,
                        file->path, offset);
}

int env_write(struct env_file *file, const void *data, size_t size, uint64_t offset,
              enum env_durability durability, redoubt_error *error)
{
    TRY(env_check_process(file->env, error));
    for (size_t done = 0; done < size;) {
        ssize_t result = file->env->ops->write(file, (const char *)data + done, size - done,
                                               offset + done, durability);
        if (result <= 0)
            return write_error(file, result, offset + done, error);
        done += (size_t)result;
    }
    return REDOUBT_OK;
}

int env_write_batch(struct env_file *file, struct env_write *writes, size_t count,
                    redoubt_error *error)
{
    TRY(env_check_process(file->env, error));
    file->env->ops->write_batch(file, writes, count);
    for (const struct env_write *write = writes; write < writes + count; write++) {
        if (write->result < 0)
            return write_error(file, write->result, write->offset, error);
        size_t done = (size_t)write->result;
        TRY(env_write(file, (const char *)write->data + done, write->size - done,
                      write->offset + done, ENV_UNSYNCED, error));
    }
    return REDOUBT_OK;
}

int env_sync(struct env_file *file, redoubt_error *error)
{
    return check(file->env->ops->sync(file), "sync", file->path, error);
}

int env_size(struct env_file *file, uint64_t *size, redoubt_error *error)
{
    return check(file->env->ops->size(file, size), "find the size of", file->path, error);
}

int env_truncate(struct env_file *file, uint64_t size, redoubt_error *error)
{
    return check(file->env->ops->truncate(file, size), "truncate", file->path, error);
}

void env_will_read(struct env_file *file, uint64_t offset, uint64_t size)
{
    (void)file->env->ops->advise(file, ENV_WILL_READ, offset, size);
}

int env_settle(struct env_file *file, redoubt_error *error)
{
    TRY(env_sync(file, error));
    return check(file->env->ops->advise(file, ENV_DROP_CACHE, 0, 0), "drop the cache of",
                 file->path, error);
}

int env_lock(struct env_file *file, bool exclusive, uint64_t patience_ns, redoubt_error *error)
{
    const uint64_t pause_ns = 5 * MILLISECOND_NS;
    for (uint64_t waited_ns = 0;; waited_ns += pause_ns) {
        int result = file->env->ops->lock(file, exclusive);
        if (result != -EWOULDBLOCK)
            return check(result, "lock", file->path, error);
        if (waited_ns >= patience_ns)
            return error_set(error, REDOUBT_BUSY, "%s is locked by another process", file->path);
        env_sleep(file->env, pause_ns);
    }
}

int env_join_path(char path[ENV_PATH_MAX], const char *dir, const char *name, redoubt_error *error)
{
    size_t dir_size = strlen(dir), name_size = strlen(name);
    if (dir_size + name_size + 2 > ENV_PATH_MAX)
        return error_set(error, REDOUBT_LIMIT, "the path %.200s... is longer than %d bytes", dir,
                         ENV_PATH_MAX - 1);
    memmove(path, dir, dir_size + 1);
    if (dir_size && dir[dir_size - 1] != '/')
        path[dir_size++] = '/';
    memcpy(path + dir_size, name, name_size + 1);
    return REDOUBT_OK;
}

int env_kind(struct env *env, const char *path, enum env_kind *kind, redoubt_error *error)
{
    return check(env->ops->kind(env, path, kind), "look up", path, error);
}

int env_mkdir(struct env *env, const char *path, redoubt_error *error)
{
    return check(env->ops->mkdir(env, path), "create the directory", path, error);
}

int env_rmdir(struct env *env, const char *path, redoubt_error *error)
{
    return check(env->ops->rmdir(env, path), "remove the directory", path, error);
}

int env_rename(struct env *env, const char *from, const char *to, redoubt_error *error)
{
    int result = env->ops->rename(env, from, to);
    return result < 0 ? error_system(error, -result, "cannot rename %s to %s", from, to)
                      : REDOUBT_OK;
}

int env_unlink(struct env *env, const char *path, redoubt_error *error)
{
    TRY(env_check_process(env, error));
    int result = env->ops->unlink(env, path);
    return check(result == -ENOENT ? 0 : result, "remove", path, error);
}

int env_symlink(struct env *env, const char *target, const char *path, redoubt_error *error)
{
    return check(env->ops->symlink ? env->ops->symlink(env, target, path) : -ENOTSUP,
                 "create the link", path, error);
}

int env_sync_dir(struct env *env, const char *path, redoubt_error *error)
{
    return check(env->ops->sync_dir(env, path), "sync the directory", path, error);
}

int env_sync_parent(struct env *env, const char *path, redoubt_error *error)
{
    size_t size = strlen(path);
    while (size > 1 && path[size - 1] == '/')
        size--;
    while (size > 0 && path[size - 1] != '/')
        size--;
    while (size > 1 && path[size - 1] == '/')
        size--;
    char parent[ENV_PATH_MAX] = ".";
    if (size)
        snprintf(parent, sizeof parent, "%.*s", (int)size, path);
    return env_sync_dir(env, parent, error);
}

int env_list(struct env *env, const char *path, env_list_visitor *visit, void *context,
             redoubt_error *error)
{
    return check(env->ops->list(env, path, visit, context), "list", path, error);
}

void *env_alloc(struct env *env, size_t size)
{
    return env->ops->alloc(env, size, 16);
}

void *env_zalloc(struct env *env, size_t size)
{
    void *memory = env->ops->alloc(env, size, 64);
    return memory ? memset(memory, 0, size) : NULL;
}

void *env_aligned(struct env *env, size_t size)
{
    return env->ops->alloc(env, size, ENV_ALIGNMENT);
}

char *env_strdup(struct env *env, const char *text)
{
    size_t size = strlen(text) + 1;
    char *copy = env_alloc(env, size);
    return copy ? memcpy(copy, text, size) : NULL;
}

void env_free(struct env *env, void *memory)
{
    if (memory)
        env->ops->free(env, memory);
}

int env_spawn(struct env *env, const char *name, void (*run)(void *), void *argument,
              struct env_thread **thread, redoubt_error *error)
{
    int result = env->ops->spawn(env, name, run, argument, thread);
    if (result < 0)
        *thread = NULL;
    return check(result, "start the thread", name, error);
}

void env_join(struct env *env, struct env_thread **thread)
{
    if (*thread)
        env->ops->join(env, *thread);
    *thread = NULL;
}

void env_sleep(struct env *env, uint64_t duration_ns)
{
    _Atomic uint32_t never = 0;
    env->ops->wait(env, &never, 0, duration_ns);
}
