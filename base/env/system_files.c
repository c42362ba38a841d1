/* Real files through plain system calls. */
#include "base/env/system.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#define READ_AHEAD_STEP (UINT64_C(512) * 1024)

static int result_of(int returned)
{
    return returned < 0 ? -errno : 0;
}

int system_above_streams(int fd)
{
    if (fd < 0 || fd > STDERR_FILENO)
        return fd;
    int moved = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    close(fd);
    return moved;
}

static int file_open(struct env *env, const char *path, unsigned flags, struct env_file **opened)
{
    /* O_NONBLOCK keeps a FIFO in a file's place from hanging the open; F_SETFL clears it. */
    int mode = O_CLOEXEC | O_NONBLOCK | (flags & (ENV_WRITE | ENV_CREATE) ? O_RDWR : O_RDONLY) |
               (flags & ENV_CREATE ? O_CREAT : 0) | (flags & ENV_EXCLUSIVE ? O_EXCL : 0);
    int fd =
        system_above_streams((int)TEMP_FAILURE_RETRY(openat(env->directory, path, mode, 0600)));
    if (fd < 0)
        return -errno;
    if (!(flags & ENV_DIRECT) || fcntl(fd, F_SETFL, O_DIRECT) < 0)
        (void)fcntl(fd, F_SETFL, 0);
    struct system_file *file = malloc(sizeof *file);
    if (!file) {
        close(fd);
        return -ENOMEM;
    }
    file->fd = fd;
    file->locker = 0;
    *opened = &file->file;
    return 0;
}

static void file_close(struct env_file *file)
{
    /* A forked child shares the lock, and would keep it for as long as it lives. */
    pid_t locker = ((struct system_file *)file)->locker;
    if (locker && locker == getpid())
        (void)flock(system_fd(file), LOCK_UN);
    close(system_fd(file));
    free(file);
}

static ssize_t file_read(struct env_file *file, void *data, size_t size, uint64_t offset)
{
    ssize_t result = TEMP_FAILURE_RETRY(pread(system_fd(file), data, size, (off_t)offset));
    return result < 0 ? -errno : result;
}

static int file_sync(struct env_file *file)
{
    return result_of(fdatasync(system_fd(file)));
}

ssize_t system_pwrite(struct env_file *file, const void *data, size_t size, uint64_t offset,
                      enum env_durability durability)
{
    struct iovec vector = {(void *)data, size};
    ssize_t result = TEMP_FAILURE_RETRY(pwritev2(system_fd(file), &vector, 1, (off_t)offset,
                                                 durability == ENV_DSYNC ? RWF_DSYNC : 0));
    if (result < 0)
        return -errno;
    int synced = durability == ENV_THEN_SYNC && (size_t)result == size ? file_sync(file) : 0;
    return synced < 0 ? synced : result;
}

void system_pwrite_batch(struct env_file *file, struct env_write *writes, size_t count)
{
    for (struct env_write *write = writes; write < writes + count; write++)
        write->result = system_pwrite(file, write->data, write->size, write->offset, ENV_UNSYNCED);
}

static int file_size(struct env_file *file, uint64_t *size)
{
    struct stat status;
    if (fstat(system_fd(file), &status) < 0)
        return -errno;
    *size = (uint64_t)status.st_size;
    return 0;
}

static int file_truncate(struct env_file *file, uint64_t size)
{
    return result_of(ftruncate(system_fd(file), (off_t)size));
}

static int file_advise(struct env_file *file, enum env_advice advice, uint64_t offset,
                       uint64_t size)
{
    if (advice == ENV_DROP_CACHE)
        return -posix_fadvise(system_fd(file), (off_t)offset, (off_t)size, POSIX_FADV_DONTNEED);
    /* The kernel cuts a request down to what the device takes at once. */
    for (uint64_t done = 0; done < size; done += READ_AHEAD_STEP)
        (void)posix_fadvise(system_fd(file), (off_t)(offset + done),
                            (off_t)MIN(size - done, READ_AHEAD_STEP), POSIX_FADV_WILLNEED);
    return 0;
}

static int file_lock(struct env_file *file, bool exclusive)
{
    ((struct system_file *)file)->locker = getpid();
    return result_of(flock(system_fd(file), (exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB));
}

static int path_kind(struct env *env, const char *path, enum env_kind *kind)
{
    struct stat status;
    *kind = ENV_ABSENT;
    if (fstatat(env->directory, path, &status, 0) < 0)
        return errno == ENOENT || errno == ENOTDIR ? 0 : -errno;
    *kind = S_ISREG(status.st_mode)   ? ENV_REGULAR
            : S_ISDIR(status.st_mode) ? ENV_DIRECTORY
                                      : ENV_OTHER;
    return 0;
}

static int path_mkdir(struct env *env, const char *path)
{
    return result_of(mkdirat(env->directory, path, 0700));
}

static int path_rmdir(struct env *env, const char *path)
{
    return result_of(unlinkat(env->directory, path, AT_REMOVEDIR));
}

static int path_rename(struct env *env, const char *from, const char *to)
{
    return result_of(renameat(env->directory, from, env->directory, to));
}

static int path_unlink(struct env *env, const char *path)
{
    return result_of(unlinkat(env->directory, path, 0));
}

/* The link holds an absolute path, since `target` is relative to the working directory. */
static int path_symlink(struct env *env, const char *target, const char *path)
{
    char absolute[PATH_MAX];
    return realpath(target, absolute) ? result_of(symlinkat(absolute, env->directory, path))
                                      : -errno;
}

static int path_sync_dir(struct env *env, const char *path)
{
    int fd = openat(env->directory, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    int result = result_of(fsync(fd));
    close(fd);
    return result;
}

static int path_list(struct env *env, const char *path, env_list_visitor *visit, void *context)
{
    int fd = openat(env->directory, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    DIR *dir = fdopendir(fd);
    if (!dir) {
        close(fd);
        return -ENOMEM;
    }
    int result = 0;
    for (bool more = true; more;) {
        errno = 0;
        const struct dirent *entry = readdir(dir);
        if (!entry) {
            result = -errno;
            break;
        }
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            more = visit(context, entry->d_name);
    }
    closedir(dir);
    return result;
}

void system_files_install(struct env_ops *ops)
{
    ops->open = file_open;
    ops->close = file_close;
    ops->read = file_read;
    ops->write = system_pwrite;
    ops->write_batch = system_pwrite_batch;
    ops->sync = file_sync;
    ops->size = file_size;
    ops->truncate = file_truncate;
    ops->advise = file_advise;
    ops->lock = file_lock;
    ops->kind = path_kind;
    ops->mkdir = path_mkdir;
    ops->rmdir = path_rmdir;
    ops->rename = path_rename;
    ops->unlink = path_unlink;
    ops->symlink = path_symlink;
    ops->sync_dir = path_sync_dir;
    ops->list = path_list;
}
