/* Starts one of the user's commands. */
#include <errno.h>
#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fault-inject/crashtest/run/keeping.h"
#include "fault-inject/crashtest/run/watch.h"

union descriptor_space {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(sizeof(int))];
};

/* The child tells its parent an errno, or hands it a descriptor. */
static void tell(int socket, int number, int fd)
{
    union descriptor_space space = {
        {.cmsg_len = CMSG_LEN(sizeof fd), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS}};
    memcpy(CMSG_DATA(&space.header), &fd, sizeof fd);
    struct msghdr message = {.msg_iov = &(struct iovec){&number, sizeof number},
                             .msg_iovlen = 1,
                             .msg_control = fd >= 0 ? &space : NULL,
                             .msg_controllen = fd >= 0 ? sizeof space : 0};
    sendmsg(socket, &message, MSG_NOSIGNAL);
}

static bool hear(int socket, int *number, int *fd)
{
    union descriptor_space space;
    struct msghdr message = {.msg_iov = &(struct iovec){number, sizeof *number},
                             .msg_iovlen = 1,
                             .msg_control = &space,
                             .msg_controllen = sizeof space};
    if (recvmsg(socket, &message, MSG_CMSG_CLOEXEC) <= 0)
        return false;
    if (message.msg_controllen > 0)
        memcpy(fd, CMSG_DATA(&space.header), sizeof *fd);
    return true;
}

/* Commands run in a directory of ours, but "./test" most likely means the user's. */
static bool is_only_in_origin(const char *origin, const char *word)
{
    if (word[0] == '/' || !strchr(word, '/') || access(word, F_OK) == 0)
        return false;
    char *path = must_format("%s/%s", origin, word);
    bool found = access(path, X_OK) == 0;
    free(path);
    return found;
}

static void execute(const struct launch *launch, const char *origin)
{
    const char *command = launch->shell_command;
    if (!command) {
        const char *name = launch->argv[0];
        execvp(is_only_in_origin(origin, name) ? must_format("%s/%s", origin, name) : name,
               launch->argv);
        return;
    }
    char *word = must(strndup(command, strcspn(command, " \t\n;&|<>")));
    if (is_only_in_origin(origin, word))
        command = must_format("\"$REDOUBT_ORIGIN\"/%s", command);
    free(word);
    execl("/bin/sh", "sh", "-c", "--", command, (char *)NULL);
}

static bool redirect(int fd, int to)
{
    return fd >= 0 && dup2(fd, to) == to;
}

static bool prepare(const struct launch *launch, const char *origin, int capture)
{
    sigset_t none;
    sigemptyset(&none);
    const int reset[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE};
    for (size_t i = 0; i < COUNT_OF(reset); i++)
        signal(reset[i], SIG_DFL);
    sigprocmask(SIG_SETMASK, &none, NULL);
    setsid();
    int input = launch->input >= 0 ? launch->input : open("/dev/null", O_RDONLY | O_CLOEXEC);
    int output =
        launch->output_path ? open(launch->output_path, O_WRONLY | O_APPEND | O_CLOEXEC) : capture;
    return redirect(input, STDIN_FILENO) && redirect(output, STDOUT_FILENO) &&
           redirect(capture, STDERR_FILENO) && chdir(launch->directory) == 0 &&
           setenv("PWD", launch->directory, 1) == 0 && setenv("REDOUBT_ORIGIN", origin, 1) == 0 &&
           (!launch->printed || setenv("REDOUBT_STDOUT", launch->printed, 1) == 0);
}

pid_t spawn_command(const struct launch *launch, const char *origin, int capture,
                    struct ending *ending, int *listener)
{
    int ends[2];
    *listener = -1;
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0) {
        ending->launch_errno = errno;
        return -1;
    }
    pid_t pid = fork();
    if (pid == 0) {
        if (prepare(launch, origin, capture)) {
            if (launch->watched)
                tell(ends[1], 0, watch_install());
            execute(launch, origin);
        }
        tell(ends[1], errno, -1);
        _exit(127);
    }
    if (pid < 0)
        ending->launch_errno = errno;
    close(ends[1]);
    while (hear(ends[0], &ending->launch_errno, listener))
        continue;
    close(ends[0]);
    ending->unwatched = launch->watched && *listener < 0;
    return pid;
}
