#include "fault-inject/crashtest/run/keeping.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/text/units.h"
#include "fault-inject/crashtest/run/watch.h"

#define KILL_PATIENCE_NS (10 * SECOND_NS) /* a process of another user may be beyond our reach */

struct run {
    const struct launch *launch;
    int socket, signals, capture;
    pid_t command; /* 0 once it has ended */
    uint64_t started_ns, kill_at_ns;
    struct watch watch;
    struct ending ending;
};

static pid_t parent_of(const char *pid)
{
    char path[300], line[512];
    snprintf(path, sizeof path, "/proc/%s/stat", pid);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;
    ssize_t size = read(fd, line, sizeof line - 1);
    close(fd);
    line[MAX(size, 0)] = '\0';
    const char *after_name = strrchr(line, ')');
    return after_name && strlen(after_name) > 4 ? (pid_t)strtol(after_name + 4, NULL, 10) : 0;
}

/* Their children then become ours, and the next call finds them. */
static void kill_children(void)
{
    DIR *processes = opendir("/proc");
    for (const struct dirent *entry; processes && (entry = readdir(processes));) {
        pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);
        if (pid > 0 && parent_of(entry->d_name) == getpid())
            kill(pid, SIGKILL);
    }
    if (processes)
        closedir(processes);
}

/* Keeps the first quarter of the room for the start of the output, and the rest for its end. */
static bool capture_output(struct run *run)
{
    static const char gap[] = "\n[...]\n";
    struct ending *ending = &run->ending;
    char bytes[KEEPER_OUTPUT_MAX / 2];
    ssize_t got = read(run->capture, bytes, sizeof bytes);
    if (got <= 0)
        return false;
    size_t size = (size_t)got, head = KEEPER_OUTPUT_MAX / 4;
    /* It is shown as text, and many readers of JSON refuse a NUL. */
    for (char *nul = bytes; (nul = memchr(nul, '\0', size - (size_t)(nul - bytes)));)
        *nul = ' ';
    if (ending->output_size + size > KEEPER_OUTPUT_MAX) {
        size_t excess = ending->output_size + size - KEEPER_OUTPUT_MAX;
        ending->output_size -= excess;
        memmove(ending->output + head, ending->output + head + excess, ending->output_size - head);
        memcpy(ending->output + head - (sizeof gap - 1), gap, sizeof gap - 1);
    }
    memcpy(ending->output + ending->output_size, bytes, size);
    ending->output_size += size;
    return true;
}

/* False when no process is left. */
static bool reap(struct run *run)
{
    int status;
    pid_t pid;
    while ((pid = waitpid(-1, &status, WNOHANG | __WALL)) > 0) {
        if (pid != run->command)
            continue;
        uint64_t now_ns = scratch_now_ns();
        run->command = 0;
        run->ending.wait_status = status;
        run->ending.duration_ns = now_ns - run->started_ns;
        run->kill_at_ns = MIN(run->kill_at_ns, now_ns + run->launch->grace_ns);
    }
    return pid == 0;
}

static void obey(struct run *run)
{
    struct keeper_message message;
    ssize_t size;
    while ((size = recv(run->socket, &message, sizeof message, MSG_DONTWAIT)) > 0 &&
           message.kind != KEEPER_KILL)
        watch_obey(&run->watch, &message);
    if (size >= 0 || errno != EAGAIN)
        run->kill_at_ns = MIN(run->kill_at_ns, scratch_now_ns());
}

static void wait_for_news(struct run *run, int timeout_ms)
{
    struct pollfd fds[] = {{run->socket, POLLIN},
                           {run->signals, POLLIN},
                           {run->capture, POLLIN},
                           {run->watch.listener, POLLIN}};
    poll(fds, COUNT_OF(fds), timeout_ms);
    obey(run);
    struct signalfd_siginfo signal;
    if (fds[1].revents && read(run->signals, &signal, sizeof signal) > 0 &&
        signal.ssi_signo != SIGCHLD)
        run->kill_at_ns = MIN(run->kill_at_ns, scratch_now_ns());
    if (fds[2].revents)
        capture_output(run);
    if (fds[3].revents & POLLIN)
        watch_serve(&run->watch);
}

static void supervise(struct run *run)
{
    while (reap(run)) {
        uint64_t now_ns = scratch_now_ns();
        if (now_ns < run->kill_at_ns) {
            wait_for_news(run, (int)MIN((run->kill_at_ns - now_ns) / MILLISECOND_NS + 1, 1000));
            continue;
        }
        if (now_ns - run->kill_at_ns > KILL_PATIENCE_NS)
            break;
        if (run->command) {
            run->ending.timed_out = true;
            kill(-run->command, SIGKILL);
        }
        run->ending.left_processes = !run->ending.timed_out;
        kill_children();
        wait_for_news(run, 5);
    }
    for (int i = 0; i < 1024 && capture_output(run); i++)
        continue;
}

static void run_once(struct run *run, const char *origin, uint64_t limit_ns)
{
    int ends[2], listener;
    if (pipe2(ends, O_CLOEXEC) != 0) {
        run->ending.launch_errno = errno;
        return;
    }
    run->capture = ends[0];
    fcntl(run->capture, F_SETFL, O_NONBLOCK);
    run->started_ns = scratch_now_ns();
    run->kill_at_ns = limit_ns ? run->started_ns + MIN(limit_ns, UINT64_MAX / 2) : UINT64_MAX;
    run->command = spawn_command(run->launch, origin, ends[1], &run->ending, &listener);
    watch_start(&run->watch, listener, run->socket, run->launch->directory);
    supervise(run);
    watch_end(&run->watch);
    close(ends[0]);
    close(ends[1]);
}

_Noreturn void keeping_serve(const struct scratch *scratch, const struct launch *launch, int socket)
{
    sigset_t heard;
    sigemptyset(&heard);
    const int numbers[] = {SIGCHLD, SIGINT, SIGTERM, SIGHUP};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        sigaddset(&heard, numbers[i]);
    sigprocmask(SIG_BLOCK, &heard, NULL);
    struct launch own = *launch;
    if (launch->input >= 0 && dup2(launch->input, STDIN_FILENO) == STDIN_FILENO)
        own.input = STDIN_FILENO;
    scratch_detach(socket, scratch->lifeline);
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    int signals = signalfd(-1, &heard, SFD_CLOEXEC | SFD_NONBLOCK);
    struct keeper_message message;
    while (recv(socket, &message, sizeof message, 0) > 0) {
        if (message.kind != KEEPER_RUN)
            continue;
        struct run run = {&own, socket, signals};
        run_once(&run, scratch->origin, message.size);
        message.kind = KEEPER_ENDED;
        struct iovec parts[] = {{&message, sizeof message}, {&run.ending, sizeof run.ending}};
        sendmsg(socket, &(struct msghdr){.msg_iov = parts, .msg_iovlen = 2}, MSG_NOSIGNAL);
    }
    _exit(0);
}
