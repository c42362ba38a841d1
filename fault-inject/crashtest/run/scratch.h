/*
 * The temporary directory of one crash test. A janitor process unmounts and removes it once every
 * holder of `lifeline` is gone, so that even a SIGKILL leaves nothing behind.
 */
#ifndef FAULT_INJECT_CRASHTEST_RUN_SCRATCH_H
#define FAULT_INJECT_CRASHTEST_RUN_SCRATCH_H

#include <signal.h>

#include "fault-inject/disk/content.h"
#include "fault-inject/disk/must.h"

struct scratch {
    char *path;
    char *work;   /* where the setup runs, and then the mount point */
    char *origin; /* the directory that we were started in */
    int lifeline;
    pid_t janitor;
    int data; /* every byte that the recordings and states refer to */
    uint64_t data_size;
    const volatile sig_atomic_t *stop; /* set when the user interrupts; may be NULL */
};

const char *scratch_parent(void); /* TMPDIR */
int scratch_open(struct scratch *scratch, const volatile sig_atomic_t *stop, redoubt_error *error);
void scratch_close(struct scratch *scratch); /* after a failed open too */

/* Fails once the user has interrupted. */
int scratch_may_go_on(const struct scratch *scratch, redoubt_error *error);

/* Appends to the data file, and says where the bytes are. */
int scratch_store(struct scratch *scratch, const void *data, size_t size,
                  struct content_source *source, redoubt_error *error);
/* Gives back the data file's space from `size` on. Nothing may refer to it any more. */
void scratch_rewind(struct scratch *scratch, uint64_t size);

/* Removes a tree whatever its modes, following no link and entering no mount. 0 or -errno. */
int scratch_remove_at(int directory, const char *name);

/* 0 or -errno. */
int scratch_write(int fd, const void *data, size_t size, uint64_t offset);

/* In a forked child: leaves the terminal's session and closes our descriptors, but for two. */
void scratch_detach(int kept, int also_kept);

uint64_t scratch_now_ns(void);

#endif
