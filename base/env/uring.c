/*
 * Writes through io_uring.
 *
 * 1. A thread borrows a ring, submits, and waits for every completion before it gives the ring
 *    back. So no request outlives its thread, and none is in flight when its buffer is reused.
 * 2. A sync is linked to its write. A short write cancels the link, and the caller's write of the
 *    rest carries a new sync.
 */
#include "base/env/system.h"

#include <errno.h>
#include <liburing.h>
#include <stdlib.h>
#include <sys/uio.h>

#define RING_ENTRIES 64u
#define MAX_REQUEST_SIZE (1u << 30)

struct uring {
    struct io_uring ring;
    struct uring *next;
};

static void ring_free(struct uring *uring)
{
    io_uring_queue_exit(&uring->ring);
    free(uring);
}

static int ring_new(struct uring **made)
{
    struct uring *uring = malloc(sizeof *uring);
    if (!uring)
        return -ENOMEM;
    int result = io_uring_queue_init(RING_ENTRIES, &uring->ring, 0);
    if (result < 0) {
        free(uring);
        return result;
    }
    int fd = system_above_streams(uring->ring.ring_fd);
    uring->ring.ring_fd = uring->ring.enter_ring_fd = fd;
    if (fd < 0) {
        ring_free(uring);
        return -EMFILE;
    }
    uring->next = NULL;
    *made = uring;
    return 0;
}

/* NULL if the system will not give another ring: the caller then uses plain calls. */
static struct uring *ring_borrow(struct system_env *system)
{
    mutex_lock(&system->env, &system->rings_mutex);
    struct uring *uring = system->idle_rings;
    if (uring)
        system->idle_rings = uring->next;
    mutex_unlock(&system->env, &system->rings_mutex);
    return uring || ring_new(&uring) == 0 ? uring : NULL;
}

/*
 * Submits the `count` queued requests, stores their results in order, and gives the ring back.
 * Requests that the kernel would not take get its error, and their ring is dropped.
 */
static void ring_run(struct system_env *system, struct uring *uring, int *results, unsigned count)
{
    unsigned submitted = 0;
    while (submitted < count) {
        int taken = io_uring_submit_and_wait(&uring->ring, count);
        if (taken == -EINTR)
            continue;
        if (taken <= 0) {
            for (unsigned i = submitted; i < count; i++)
                results[i] = taken ? taken : -EIO;
            break;
        }
        submitted += (unsigned)taken;
    }
    for (unsigned reaped = 0; reaped < submitted;) {
        struct io_uring_cqe *completion;
        if (io_uring_wait_cqe(&uring->ring, &completion) < 0)
            continue; /* a signal; the kernel still holds our buffers, so we cannot leave */
        results[io_uring_cqe_get_data64(completion)] = completion->res;
        io_uring_cqe_seen(&uring->ring, completion);
        reaped++;
    }
    if (submitted < count) {
        ring_free(uring);
        return;
    }
    mutex_lock(&system->env, &system->rings_mutex);
    uring->next = system->idle_rings;
    system->idle_rings = uring;
    mutex_unlock(&system->env, &system->rings_mutex);
}

static struct io_uring_sqe *queue_write(struct uring *uring, const struct env_file *file,
                                        const struct env_write *write, unsigned index)
{
    struct io_uring_sqe *request = io_uring_get_sqe(&uring->ring);
    io_uring_prep_write(request, system_fd(file), write->data,
                        (unsigned)MIN(write->size, MAX_REQUEST_SIZE), write->offset);
    io_uring_sqe_set_data64(request, index);
    return request;
}

static ssize_t uring_write(struct env_file *file, const void *data, size_t size, uint64_t offset,
                           enum env_durability durability)
{
    struct system_env *system = (struct system_env *)file->env;
    /* The kernel hands a buffered write to a worker thread, which only a sync makes up for. */
    struct uring *uring = durability == ENV_UNSYNCED ? NULL : ring_borrow(system);
    if (!uring)
        return system_pwrite(file, data, size, offset, durability);
    struct io_uring_sqe *request =
        queue_write(uring, file, &(struct env_write){data, size, offset, 0}, 0);
    if (durability == ENV_DSYNC) {
        request->rw_flags = RWF_DSYNC;
    } else {
        request->flags |= IOSQE_IO_LINK;
        request = io_uring_get_sqe(&uring->ring);
        io_uring_prep_fsync(request, system_fd(file), IORING_FSYNC_DATASYNC);
        io_uring_sqe_set_data64(request, 1);
    }
    int results[2] = {0, 0};
    ring_run(system, uring, results, durability == ENV_DSYNC ? 1 : 2);
    bool short_write = results[0] < 0 || (size_t)results[0] < size;
    return results[1] < 0 && !(short_write && results[1] == -ECANCELED) ? results[1] : results[0];
}

static void uring_write_batch(struct env_file *file, struct env_write *writes, size_t count)
{
    struct system_env *system = (struct system_env *)file->env;
    while (count) {
        struct uring *uring = ring_borrow(system);
        if (!uring) {
            system_pwrite_batch(file, writes, count);
            return;
        }
        unsigned part = (unsigned)MIN(count, RING_ENTRIES);
        int results[RING_ENTRIES] = {0};
        for (unsigned i = 0; i < part; i++)
            queue_write(uring, file, &writes[i], i);
        ring_run(system, uring, results, part);
        for (unsigned i = 0; i < part; i++)
            writes[i].result = results[i];
        writes += part;
        count -= part;
    }
}

int uring_install(struct system_env *system)
{
    int result = ring_new(&system->idle_rings);
    if (result < 0)
        return result;
    struct io_uring_probe *probe = io_uring_get_probe_ring(&system->idle_rings->ring);
    bool usable = probe && io_uring_opcode_supported(probe, IORING_OP_WRITE);
    io_uring_free_probe(probe);
    if (!usable) {
        uring_release(system);
        return -ENOSYS;
    }
    system->env.name = "io_uring";
    system->ops.write = uring_write;
    system->ops.write_batch = uring_write_batch;
    return 0;
}

void uring_release(struct system_env *system)
{
    while (system->idle_rings) {
        struct uring *uring = system->idle_rings;
        system->idle_rings = uring->next;
        ring_free(uring);
    }
}
