#include "tests/fuzz/fuzz.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fault-inject/crashtest/run/scratch.h"
#include "tools/cli/cli.h"

const struct fuzz_target *const fuzz_targets[] = {
#define TARGET(name) &name##_target,
#include "tests/fuzz/targets.def"
#undef TARGET
    NULL,
};

const struct fuzz_target *fuzz_target_named(const char *name)
{
    for (const struct fuzz_target *const *target = fuzz_targets; *target; target++)
        if (strcmp((*target)->name, name) == 0)
            return *target;
    fprintf(stderr, "there is no fuzz target \"%s\"\n", name);
    exit(2);
}

void fuzz_fail(const char *format, ...)
{
    char text[4096];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    dprintf(STDERR_FILENO, "FINDING: %s\n", text);
    abort();
}

size_t fuzz_draw_edit(struct rng *rng, uint8_t *input, size_t size, size_t capacity)
{
    size_t count = size / EDIT_SIZE, room = MIN(capacity / EDIT_SIZE, EDITS_MAX);
    if (room == 0)
        return size;
    size_t index = rng_below(rng, MIN(count + 1, room));
    rng_fill(rng, input + index * EDIT_SIZE, EDIT_SIZE);
    return MAX(count, index + 1) * EDIT_SIZE;
}

uint64_t fuzz_boundary(unsigned choice)
{
    static const unsigned powers[] = {0,  1,  4,  7,  8,  9,  10, 11, 12, 14, 15, 16,
                                      20, 24, 26, 30, 31, 32, 44, 53, 61, 62, 63, 64};
    unsigned power = powers[choice / 4 % COUNT_OF(powers)];
    return (power < 64 ? UINT64_C(1) << power : 0) + choice % 4 - 2;
}

static char home[ENV_PATH_MAX];
static pid_t owner;

static void remove_home(void)
{
    if (getpid() == owner)
        scratch_remove_at(AT_FDCWD, home);
}

const char *fuzz_path(const char *name)
{
    static char paths[8][ENV_PATH_MAX];
    static unsigned turn;
    if (!owner) {
        owner = getpid();
        snprintf(home, sizeof home, "%s/redoubt-fuzz-XXXXXX", scratch_parent());
        REQUIRE(mkdtemp(home) && atexit(remove_home) == 0);
    }
    char *path = paths[turn++ % COUNT_OF(paths)];
    REQUIRE(env_join_path(path, home, name, NULL) == REDOUBT_OK);
    return path;
}

void fuzz_write(const char *name, redoubt_bytes content)
{
    char *path = must(strdup(fuzz_path(name)));
    for (char *slash = path + strlen(home); (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(path, 0700);
        *slash = '/';
    }
    /* ext4 flushes a file that is truncated and written again. */
    unlink(path);
    int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    REQUIRE(fd >= 0 && scratch_write(fd, content.data, content.size, 0) == 0);
    close(fd);
    free(path);
}

void fuzz_remove(const char *name)
{
    REQUIRE(scratch_remove_at(AT_FDCWD, fuzz_path(name)) == 0);
}

struct blob fuzz_read(const char *path)
{
    struct blob content = {0};
    char piece[4096];
    FILE *in = fopen(path, "re");
    if (!in)
        fuzz_fail("cannot read %s", path);
    for (size_t got; (got = fread(piece, 1, sizeof piece, in));)
        MUST(blob_append(NULL, &content, piece, got));
    fclose(in);
    return content;
}

static ssize_t show(void *cookie, const char *text, size_t size)
{
    (void)cookie;
    const char *escape = memchr(text, '\x1b', size);
    size_t before = escape ? MIN((size_t)(escape - text), 80) : 0;
    if (escape)
        fuzz_fail("an escape character was printed after: %.*s", (int)before, escape - before);
    return (ssize_t)size;
}

FILE *fuzz_terminal(void)
{
    static FILE *terminal;
    if (!terminal)
        terminal = must(fopencookie(NULL, "w", (cookie_io_functions_t){.write = show}));
    return terminal;
}

int fuzz_command(const struct cli_command *command, const char *const *words)
{
    char *argv[16] = {(char *)command->name};
    int argc = 1;
    for (; *words; words++)
        argv[argc++] = (char *)*words;
    FILE *out = stdout, *err = stderr;
    stdout = stderr = fuzz_terminal();
    int exit_status = command->run(command, argc, argv);
    fflush(stdout);
    stdout = out;
    stderr = err;
    REQUIRE(exit_status >= CLI_FINE && exit_status <= CLI_UNABLE);
    return exit_status;
}
