#include "fault-inject/crashtest/run/watch.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <seccomp.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static bool add_rules(scmp_filter_ctx filter)
{
    if (seccomp_arch_native() == SCMP_ARCH_X86_64)
        seccomp_arch_add(filter, SCMP_ARCH_X86);
    return seccomp_attr_set(filter, SCMP_FLTATR_ACT_BADARCH, SCMP_ACT_ALLOW) == 0 &&
           seccomp_rule_add(filter, SCMP_ACT_NOTIFY, SCMP_SYS(sync), 0) == 0 &&
           seccomp_rule_add(filter, SCMP_ACT_NOTIFY, SCMP_SYS(syncfs), 0) == 0 &&
           seccomp_rule_add(filter, SCMP_ACT_NOTIFY, SCMP_SYS(msync), 1,
                            SCMP_A2(SCMP_CMP_MASKED_EQ, MS_SYNC, MS_SYNC)) == 0 &&
           seccomp_rule_add(filter, SCMP_ACT_NOTIFY, SCMP_SYS(mmap), 2,
                            SCMP_A2(SCMP_CMP_MASKED_EQ, PROT_WRITE, PROT_WRITE),
                            SCMP_A3(SCMP_CMP_MASKED_EQ, MAP_SHARED | MAP_ANONYMOUS, MAP_SHARED)) ==
               0;
}

int watch_install(void)
{
    /* Root needs no no_new_privs, which would stop set-user-ID programs from working. */
    for (uint32_t no_new_privileges = geteuid() != 0; no_new_privileges <= 1; no_new_privileges++) {
        scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ALLOW);
        if (filter && add_rules(filter) &&
            seccomp_attr_set(filter, SCMP_FLTATR_CTL_NNP, no_new_privileges) == 0 &&
            seccomp_load(filter) == 0)
            return seccomp_notify_fd(filter);
        seccomp_release(filter);
    }
    return -1;
}

void watch_start(struct watch *watch, int listener, int socket, const char *mount)
{
    struct stat status = {0};
    if (listener >= 0)
        stat(mount, &status);
    *watch = (struct watch){listener, socket, status.st_dev, map_of(NULL, sizeof(int))};
}

static void report(const struct watch *watch, struct keeper_message message)
{
    send(watch->socket, &message, sizeof message, MSG_NOSIGNAL);
}

static void write_back(const struct watch *watch)
{
    uint64_t node;
    const int *fd;
    for (size_t at = 0; (fd = map_next(&watch->mapped, &at, &node));)
        sync_file_range(*fd, 0, 0,
                        SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE |
                            SYNC_FILE_RANGE_WAIT_AFTER);
}

static void note_sync(struct watch *watch, pid_t thread, const char *fd_path)
{
    struct stat status;
    /* If we may not look at the descriptor, the program gets the benefit of the doubt. */
    if (fd_path && (stat(fd_path, &status) == 0 ? status.st_dev != watch->device : errno == ENOENT))
        return;
    write_back(watch);
    report(watch, (struct keeper_message){KEEPER_SYNC_ALL, thread});
}

static void note_mapping(struct watch *watch, pid_t thread, const char *fd_path)
{
    struct stat status;
    if (stat(fd_path, &status) != 0 || status.st_dev != watch->device || !S_ISREG(status.st_mode))
        return;
    if (!map_find(&watch->mapped, status.st_ino)) {
        int fd = open(fd_path, O_RDONLY | O_CLOEXEC);
        if (fd < 0)
            return;
        *(int *)must(map_insert(&watch->mapped, status.st_ino)) = fd;
    }
    report(watch, (struct keeper_message){KEEPER_MAPPED, thread, status.st_ino});
}

static void note_msync(const struct watch *watch, pid_t thread, uint64_t address, uint64_t size)
{
    char path[64], *line = NULL;
    snprintf(path, sizeof path, "/proc/%d/maps", thread);
    FILE *maps = fopen(path, "re");
    if (!maps)
        return;
    for (size_t room = 0; size > 0 && getline(&line, &room, maps) > 0;) {
        uint64_t start, end, offset, node;
        unsigned high, low;
        char access[5];
        if (sscanf(line, "%" SCNx64 "-%" SCNx64 " %4s %" SCNx64 " %x:%x %" SCNu64, &start, &end,
                   access, &offset, &high, &low, &node) != 7 ||
            address >= end)
            continue;
        if (address >= start && address % DISK_PAGE == 0 && access[1] == 'w' && access[3] == 's' &&
            makedev(high, low) == watch->device)
            report(watch,
                   (struct keeper_message){KEEPER_MSYNC, thread, node, offset + address - start,
                                           MIN(size, end - address)});
        break;
    }
    free(line);
    fclose(maps);
}

static bool is_call(const struct seccomp_notif *call, const char *name)
{
    return call->data.nr == seccomp_syscall_resolve_name_arch(call->data.arch, name);
}

void watch_serve(struct watch *watch)
{
    struct seccomp_notif call = {0};
    if (ioctl(watch->listener, SECCOMP_IOCTL_NOTIF_RECV, &call) != 0)
        return;
    pid_t thread = (pid_t)call.pid;
    bool maps = is_call(&call, "mmap");
    char fd_path[64];
    snprintf(fd_path, sizeof fd_path, "/proc/%d/fd/%d", thread, (int)call.data.args[maps ? 4 : 0]);
    if (maps)
        note_mapping(watch, thread, fd_path);
    else if (is_call(&call, "msync"))
        note_msync(watch, thread, call.data.args[0], call.data.args[1]);
    else
        note_sync(watch, thread, is_call(&call, "syncfs") ? fd_path : NULL);
    struct seccomp_notif_resp answer = {.id = call.id, .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE};
    ioctl(watch->listener, SECCOMP_IOCTL_NOTIF_SEND, &answer);
}

void watch_obey(struct watch *watch, const struct keeper_message *message)
{
    if (message->kind == KEEPER_FLUSH) {
        write_back(watch);
        report(watch, (struct keeper_message){KEEPER_FLUSHED, .size = message->size});
        return;
    }
    const int *fd = map_find(&watch->mapped, message->node);
    if (message->kind == KEEPER_UNMAPPED && fd) {
        close(*fd);
        map_remove(&watch->mapped, message->node);
    }
}

void watch_end(struct watch *watch)
{
    uint64_t node;
    const int *fd;
    for (size_t at = 0; (fd = map_next(&watch->mapped, &at, &node));)
        close(*fd);
    map_free(&watch->mapped);
    if (watch->listener >= 0)
        close(watch->listener);
}
