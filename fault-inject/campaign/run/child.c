#include "fault-inject/campaign/run/child.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/text/units.h"

#define WATCH_SECONDS 2
#define EXIT_OUT_OF_MEMORY 3 /* of the disk model */
#define EXIT_SPINNING 99

static _Noreturn void live(const struct child *child, pid_t parent, void (*run)(void *),
                           void *argument)
{
    (void)prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent)
        _exit(0);
    signal(SIGINT, SIG_IGN);
    signal(SIGTERM, SIG_IGN);
    (void)setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    dup2(child->output, STDERR_FILENO);
    run(argument);
    exit(0); /* not _exit(): coverage and leak checks happen here */
}

int child_start(struct child *child, void (*run)(void *), void *argument, redoubt_error *error)
{
    int ends[2] = {-1, -1};
    pid_t parent = getpid(), pid = -1;
    *child = (struct child){.output = memfd_create("output", MFD_CLOEXEC)};
    fflush(NULL);
    if (child->output >= 0 && pipe2(ends, O_CLOEXEC) == 0)
        pid = fork();
    if (pid == 0)
        live(child, parent, run, argument);
    int number = errno;
    close(ends[1]);
    child->exit = ends[0];
    if (pid > 0) {
        child->pid = pid;
        return REDOUBT_OK;
    }
    close(child->exit);
    close(child->output);
    return error_system(error, number, "cannot start a process");
}

bool child_await(const struct child *child, uint64_t timeout_ns)
{
    struct timespec timeout = {(time_t)(timeout_ns / SECOND_NS), (long)(timeout_ns % SECOND_NS)};
    return ppoll(&(struct pollfd){child->exit, POLLIN}, 1, &timeout, NULL) > 0;
}

/* The line that says most: a sanitizer's summary, or else the first. */
static void read_last_words(const struct child *child, char *words, size_t size)
{
    static char text[1 << 16];
    ssize_t got = pread(child->output, text, sizeof text - 1, 0);
    text[MAX(got, 0)] = '\0';
    const char *line = strstr(text, "SUMMARY: ");
    if (!line)
        line = text + (strncmp(text, "redoubt: ", 9) == 0 ? 9 : 0);
    snprintf(words, size, "%.*s", (int)strcspn(line, "\n"), line);
}

static bool is_own_fault(int signal_number)
{
    return signal_number == SIGABRT || signal_number == SIGSEGV || signal_number == SIGBUS ||
           signal_number == SIGFPE || signal_number == SIGILL || signal_number == SIGTRAP;
}

static void describe(struct violation *death, const char *check, const char *first,
                     const char *second)
{
    *death = (struct violation){0};
    snprintf(death->check, sizeof death->check, "%s", check);
    snprintf(death->message, sizeof death->message, "%s%s", first, second);
}

int child_reap(struct child *child, bool killed, struct violation *death, redoubt_error *error)
{
    int status = 0;
    char words[800];
    pid_t reaped = (pid_t)TEMP_FAILURE_RETRY(waitpid(child->pid, &status, 0));
    int wait_errno = errno;
    read_last_words(child, words, sizeof words);
    close(child->output);
    close(child->exit);
    child->pid = 0;
    if (reaped < 0)
        return error_system(error, wait_errno, "cannot learn how a worker ended");
    int signal_number = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
    if (status == 0 || (killed && signal_number == SIGKILL))
        return REDOUBT_OK;
    if (signal_number && !is_own_fault(signal_number))
        return error_set(error, REDOUBT_IO, "a worker was ended from outside: %s",
                         strsignal(signal_number));
    if (!signal_number && WEXITSTATUS(status) == EXIT_OUT_OF_MEMORY)
        return error_no_memory(error);
    if (signal_number == SIGABRT && strstr(words, "assertion"))
        describe(death, "assertion", words, "");
    else if (signal_number)
        describe(death, "signal", "the process died: ", strsignal(signal_number));
    else if (WEXITSTATUS(status) == EXIT_SPINNING)
        describe(death, "hang", "a thread loops without taking a lock or doing I/O", "");
    else
        describe(death, "sanitizer", "the process exited: ", words);
    return REDOUBT_OK;
}

static const struct sim *watched;

static void take_pulse(int signal_number)
{
    static uint64_t last;
    (void)signal_number;
    uint64_t pulse = sim_pulse(watched); /* NOLINT(bugprone-signal-handler): it only reads */
    if (pulse == last)
        _exit(EXIT_SPINNING);
    last = pulse;
}

void child_watch(const struct sim *sim)
{
    struct timeval period = {sim ? WATCH_SECONDS : 0};
    watched = sim ? sim : watched;
    sigaction(SIGVTALRM, &(struct sigaction){.sa_handler = take_pulse, .sa_flags = SA_RESTART},
              NULL);
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){period, period}, NULL);
}

void *child_share(size_t size)
{
    void *memory =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

void child_unshare(void *memory, size_t size)
{
    if (memory)
        munmap(memory, size);
}

void child_mutex_init(pthread_mutex_t *mutex)
{
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(mutex, &attributes);
    pthread_mutexattr_destroy(&attributes);
}

void child_mutex_lock(pthread_mutex_t *mutex)
{
    if (pthread_mutex_lock(mutex) == EOWNERDEAD)
        pthread_mutex_consistent(mutex);
}

int scratch_create(char path[ENV_PATH_MAX], const char *parent, redoubt_error *error)
{
    if (!parent)
        parent = getenv("TMPDIR");
    if (!parent || !parent[0])
        parent = "/tmp";
    TRY(env_join_path(path, parent, "redoubt-kill-XXXXXX", error));
    return mkdtemp(path) ? REDOUBT_OK
                         : error_system(error, errno, "cannot create a directory in %s", parent);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status;
    (void)kind;
    (void)place;
    (void)remove(path);
    return 0;
}

void scratch_remove(const char *path)
{
    (void)nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
}

uint64_t clock_now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND_NS + (uint64_t)now.tv_nsec;
}
