/*
 * The device's own rate of durable 4 KiB writes, one at a time, into a file of zeros: the ceiling
 * for one thread's commits. The ways to write take turns, so that they share the machine's moods.
 */
#include <errno.h>
#include <fcntl.h>
#include <liburing.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "bench/driver/common.h"

#define BLOCK_BYTES 4096
#define FILE_BYTES (16 * MIB)
#define TURNS 4

struct method {
    const char *name;
    int open_flags;
    bool uring;
    uint64_t writes, elapsed_ns;
};

static _Alignas(BLOCK_BYTES) char block[BLOCK_BYTES];

static bool write_by_ring(struct io_uring *ring, int fd, uint64_t offset)
{
    struct io_uring_cqe *completion;
    io_uring_prep_write(io_uring_get_sqe(ring), fd, block, BLOCK_BYTES, offset);
    if (io_uring_submit_and_wait(ring, 1) != 1 || io_uring_wait_cqe(ring, &completion))
        return false;
    int result = completion->res;
    io_uring_cqe_seen(ring, completion);
    errno = -result;
    return result == BLOCK_BYTES;
}

static bool write_durably(const struct method *method, struct io_uring *ring, int fd)
{
    uint64_t offset = method->writes * BLOCK_BYTES % FILE_BYTES;
    if (method->uring)
        return write_by_ring(ring, fd, offset);
    return pwrite(fd, block, BLOCK_BYTES, (off_t)offset) == BLOCK_BYTES &&
           ((method->open_flags & O_DSYNC) || fdatasync(fd) == 0);
}

/* Does nothing where the system refuses the method. */
static void take_turn(struct method *method, const char *path, uint64_t duration_ns)
{
    struct io_uring ring;
    if (method->uring && io_uring_queue_init(2, &ring, 0))
        return;
    int fd = open(path, O_WRONLY | O_CLOEXEC | method->open_flags);
    uint64_t start_ns = now_ns();
    if (fd >= 0) {
        for (; now_ns() - start_ns < duration_ns; method->writes++)
            if (!write_durably(method, &ring, fd))
                die("cannot write %s: %s", path, strerror(errno));
        method->elapsed_ns += now_ns() - start_ns;
        close(fd);
    }
    if (method->uring)
        io_uring_queue_exit(&ring);
}

static void evict(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED) || close(fd))
        die("cannot evict %s from the cache", path);
}

int main(int argc, char **argv)
{
    struct method methods[] = {
        {"uring_dsync", O_DIRECT | O_DSYNC, true},
        {"direct_dsync", O_DIRECT | O_DSYNC},
        {"direct_fdatasync", O_DIRECT},
        {"buffered_fdatasync", 0},
    };
    char paths[COUNT_OF(methods)][PATH_MAX];
    uint64_t duration_ns;
    redoubt_error error;
    if (argc != 3 || units_parse_duration(argv[2], &duration_ns, &error) != REDOUBT_OK) {
        fprintf(stderr, "Usage: %s EMPTY_DIR TIME\n", program_invocation_short_name);
        return 2;
    }
    memset(block, 'x', sizeof block);
    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        snprintf(paths[i], sizeof paths[i], "%s/%s", argv[1], methods[i].name);
        create_zeroed_file(paths[i], FILE_BYTES);
        /* Direct writes would otherwise pay for evicting the zeros from the kernel's cache. */
        if (methods[i].open_flags & O_DIRECT)
            evict(paths[i]);
    }
    for (int turn = 0; turn < TURNS; turn++)
        for (size_t i = 0; i < COUNT_OF(methods); i++)
            take_turn(&methods[i], paths[i], duration_ns / TURNS / COUNT_OF(methods));
    for (size_t i = 0; i < COUNT_OF(methods); i++)
        if (methods[i].writes)
            print_metric(methods[i].name,
                         (double)methods[i].writes * SECOND_NS / (double)methods[i].elapsed_ns);
    return 0;
}
