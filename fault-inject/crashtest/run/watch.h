/*
 * What a FUSE server is never told, caught by seccomp user notification in the keeper: sync and
 * syncfs, the range of an msync, and which files are mapped for writing. Every call then goes on
 * to the kernel unchanged.
 */
#ifndef FAULT_INJECT_CRASHTEST_RUN_WATCH_H
#define FAULT_INJECT_CRASHTEST_RUN_WATCH_H

#include "base/map.h"
#include "fault-inject/crashtest/run/keeper.h"

struct watch {
    int listener; /* -1: nothing is watched */
    int socket;
    dev_t device;      /* of the mount */
    struct map mapped; /* node -> a descriptor of our own, to start write-back with */
};

/* In the command's process, before exec. Returns the listener, or -1 if seccomp is refused. */
int watch_install(void);

void watch_start(struct watch *watch, int listener, int socket, const char *mount);
void watch_serve(struct watch *watch); /* one notification */
void watch_obey(struct watch *watch, const struct keeper_message *message);
void watch_end(struct watch *watch);

#endif
