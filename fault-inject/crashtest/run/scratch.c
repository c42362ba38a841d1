#include "fault-inject/crashtest/run/scratch.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "base/text/units.h"

uint64_t scratch_now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND_NS + (uint64_t)now.tv_nsec;
}

static int remove_entries(int fd)
{
    DIR *listing = fdopendir(fd);
    if (!listing) {
        close(fd);
        return -ENOMEM;
    }
    int result = 0;
    for (const struct dirent *entry; result == 0 && (entry = readdir(listing));)
        if (strcmp(entry->d_name, ".") && strcmp(entry->d_name, ".."))
            result = scratch_remove_at(fd, entry->d_name);
    closedir(listing);
    return result;
}

int scratch_remove_at(int directory, const char *name)
{
    if (unlinkat(directory, name, 0) == 0 || errno == ENOENT)
        return 0;
    if (unlinkat(directory, name, AT_REMOVEDIR) == 0)
        return 0;
    /* A mount point has given EBUSY. */
    if (errno != ENOTEMPTY && errno != EEXIST)
        return -errno;
    (void)!fchmodat(directory, name, 0700, AT_SYMLINK_NOFOLLOW); /* if it matters, the rest fails */
    int fd = openat(directory, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    TRY(remove_entries(fd));
    return unlinkat(directory, name, AT_REMOVEDIR) == 0 ? 0 : -errno;
}

void scratch_detach(int kept, int also_kept)
{
    setsid();
    DIR *listing = opendir("/proc/self/fd");
    for (const struct dirent *entry; listing && (entry = readdir(listing));) {
        int fd = (int)strtol(entry->d_name, NULL, 10);
        /* What the user passed to us is not close-on-exec, and goes on to their commands. */
        if (fd > STDERR_FILENO && fd != kept && fd != also_kept && fd != dirfd(listing) &&
            (fcntl(fd, F_GETFD) & FD_CLOEXEC))
            close(fd);
    }
    if (listing)
        closedir(listing);
}

static void unmount(const char *path)
{
    if (umount2(path, MNT_DETACH | UMOUNT_NOFOLLOW) == 0)
        return;
    pid_t child = fork();
    if (child == 0) {
        execlp("fusermount3", "fusermount3", "-u", "-z", "-q", "--", path, (char *)NULL);
        _exit(127);
    }
    if (child > 0)
        waitpid(child, NULL, 0);
}

static _Noreturn void run_janitor(const struct scratch *scratch, int lifeline)
{
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    scratch_detach(lifeline, -1);
    char byte;
    while (read(lifeline, &byte, 1) > 0)
        continue;
    if (scratch_remove_at(AT_FDCWD, scratch->work) != 0)
        unmount(scratch->work);
    _exit(scratch_remove_at(AT_FDCWD, scratch->path) != 0);
}

const char *scratch_parent(void)
{
    const char *parent = getenv("TMPDIR");
    return parent && *parent ? parent : "/tmp";
}

static int make_directory(struct scratch *scratch, redoubt_error *error)
{
    const char *parent = scratch_parent();
    char *pattern = must_format("%s/redoubt-XXXXXX", parent);
    if (mkdtemp(pattern))
        scratch->path = realpath(pattern, NULL);
    int number = errno;
    free(pattern);
    if (!scratch->path)
        return error_system(error, number, "cannot make a directory in %s (set TMPDIR)", parent);
    /* Root's commands may change user, as a database server does, and must still get in. */
    if (geteuid() == 0)
        chmod(scratch->path, 0711);
    scratch->work = must_format("%s/work", scratch->path);
    return REDOUBT_OK;
}

int scratch_open(struct scratch *scratch, const volatile sig_atomic_t *stop, redoubt_error *error)
{
    *scratch = (struct scratch){.lifeline = -1, .data = -1, .stop = stop};
    if (!(scratch->origin = getcwd(NULL, 0)))
        return error_system(error, errno, "cannot tell the current directory");
    TRY(make_directory(scratch, error));
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return error_system(error, errno, "cannot make a pipe");
    scratch->lifeline = ends[1];
    if ((scratch->janitor = fork()) == 0)
        run_janitor(scratch, ends[0]);
    close(ends[0]);
    if (scratch->janitor < 0)
        return error_system(error, errno, "cannot start a process");
    char *path = must_format("%s/data", scratch->path);
    scratch->data = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    free(path);
    if (scratch->data < 0)
        return error_system(error, errno, "cannot write in %s", scratch->path);
    return REDOUBT_OK;
}

void scratch_close(struct scratch *scratch)
{
    if (scratch->data >= 0)
        close(scratch->data);
    if (scratch->lifeline >= 0)
        close(scratch->lifeline);
    while (scratch->janitor > 0 && waitpid(scratch->janitor, NULL, 0) < 0 && errno == EINTR)
        continue;
    if (scratch->janitor <= 0 && scratch->path)
        rmdir(scratch->path);
    free(scratch->path);
    free(scratch->work);
    free(scratch->origin);
}

int scratch_may_go_on(const struct scratch *scratch, redoubt_error *error)
{
    if (scratch->stop && *scratch->stop)
        return error_set(error, REDOUBT_IO, "interrupted");
    return REDOUBT_OK;
}

int scratch_write(int fd, const void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t part = pwrite(fd, (const char *)data + done, size - done, (off_t)(offset + done));
        if (part < 0 && errno != EINTR)
            return -errno;
        done += part > 0 ? (size_t)part : 0;
    }
    return 0;
}

int scratch_store(struct scratch *scratch, const void *data, size_t size,
                  struct content_source *source, redoubt_error *error)
{
    int result = scratch_write(scratch->data, data, size, scratch->data_size);
    if (result < 0)
        return error_system(error, -result, "cannot keep the recording in %s (set TMPDIR)",
                            scratch->path);
    *source = (struct content_source){CONTENT_FILE, scratch->data, scratch->data_size};
    scratch->data_size += size;
    return REDOUBT_OK;
}

void scratch_rewind(struct scratch *scratch, uint64_t size)
{
    if (ftruncate(scratch->data, (off_t)size) == 0)
        scratch->data_size = size;
}
