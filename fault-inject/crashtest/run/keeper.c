/* Our side of a keeper. Its own side is in keeping.c. */
#include "fault-inject/crashtest/run/keeper.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/text/units.h"
#include "fault-inject/crashtest/run/keeping.h"

int keeper_start(struct keeper *keeper, const struct scratch *scratch, const struct launch *launch,
                 redoubt_error *error)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
        return error_system(error, errno, "cannot make a socket pair");
    pid_t pid = fork();
    if (pid == 0)
        keeping_serve(scratch, launch, ends[1]);
    int number = errno;
    close(ends[1]);
    if (pid < 0) {
        close(ends[0]);
        return error_system(error, number, "cannot start a process");
    }
    *keeper = (struct keeper){pid, ends[0]};
    return REDOUBT_OK;
}

void keeper_stop(struct keeper *keeper)
{
    if (keeper->pid == 0)
        return;
    close(keeper->socket);
    while (waitpid(keeper->pid, NULL, 0) < 0 && errno == EINTR)
        continue;
    keeper->pid = 0;
}

bool keeper_send(const struct keeper *keeper, struct keeper_message message)
{
    return send(keeper->socket, &message, sizeof message, MSG_DONTWAIT | MSG_NOSIGNAL) > 0;
}

int keeper_receive(const struct keeper *keeper, struct keeper_message *message,
                   struct ending *ending)
{
    struct iovec parts[] = {{message, sizeof *message}, {ending, sizeof *ending}};
    struct msghdr header = {.msg_iov = parts, .msg_iovlen = COUNT_OF(parts)};
    ssize_t size = recvmsg(keeper->socket, &header, MSG_DONTWAIT);
    return size > 0 ? 1 : size < 0 && (errno == EAGAIN || errno == EINTR) ? 0 : -1;
}

int keeper_run(const struct scratch *scratch, const struct launch *launch, struct ending *ending,
               redoubt_error *error)
{
    struct keeper keeper;
    TRY(keeper_start(&keeper, scratch, launch, error));
    struct keeper_message message = {KEEPER_RUN};
    int status = REDOUBT_OK, got = keeper_send(&keeper, message) ? 0 : -1;
    while (got == 0 && (status = scratch_may_go_on(scratch, error)) == REDOUBT_OK) {
        poll(&(struct pollfd){keeper.socket, POLLIN}, 1, 200);
        got = keeper_receive(&keeper, &message, ending);
    }
    keeper_stop(&keeper);
    return got < 0 ? error_set(error, REDOUBT_IO, "the command's parent was killed") : status;
}

char *ending_describe(const struct ending *ending)
{
    int status = ending->wait_status;
    if (ending->launch_errno)
        return must_format("could not be started: %s", strerror(ending->launch_errno));
    if (ending->timed_out)
        return must_format("timed out after %.1f s", (double)ending->duration_ns / SECOND_NS);
    if (WIFSIGNALED(status))
        return must_format("was killed by signal %d (%s)", WTERMSIG(status),
                           strsignal(WTERMSIG(status)));
    return must_format("exited with status %d", WEXITSTATUS(status));
}

void ending_append(const struct ending *ending, redoubt_error *error)
{
    char *text = ending_describe(ending);
    size_t end = ending->output_size;
    while (end > 0 && ending->output[end - 1] == '\n')
        end--;
    size_t size = MIN(end, sizeof error->message / 2);
    error_append(error, "%s%s%.*s", text, size ? ":\n" : "", (int)size,
                 ending->output + end - size);
    free(text);
}
