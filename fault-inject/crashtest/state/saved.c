#include "fault-inject/crashtest/state/saved.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text/escape.h"

/* Whether the file begins as ours of that kind do. */
static bool is_ours(const char *directory, const char *name, const char *kind)
{
    char *path = must_format("%s/%s", directory, name);
    char *wanted = must_format("{\"kind\":\"%s\",", kind), found[64] = "";
    int fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    bool ours = fd >= 0 && read(fd, found, sizeof found - 1) > 0 &&
                strncmp(found, wanted, strlen(wanted)) == 0;
    if (fd >= 0)
        close(fd);
    free(wanted);
    free(path);
    return ours;
}

static int would_be_written(const struct dirent *entry)
{
    const char *name = entry->d_name;
    return strcmp(name, "result.json") == 0 || (strncmp(name, "finding-", 8) == 0 && name[8] &&
                                                !name[8 + strspn(name + 8, "0123456789")]);
}

static int check_owner(const char *out, const char *name, redoubt_error *error)
{
    char *inner = must_format("%s/finding.json", name);
    bool ours = is_ours(out, name, "crashtest") || is_ours(out, inner, CRASHTEST_FINDING_KIND);
    free(inner);
    if (!ours)
        return error_set(error, REDOUBT_EXISTS,
                         "%s/%s is not from a crash test, and is left alone. Choose another --out",
                         out, name);
    return REDOUBT_OK;
}

static int clear_out(const char *out, redoubt_error *error)
{
    struct dirent **entries;
    int count = scandir(out, &entries, would_be_written, NULL), status = REDOUBT_OK;
    if (count < 0)
        return error_system(error, errno, "cannot read %s", out);
    for (int i = 0; i < count && status == REDOUBT_OK; i++)
        status = check_owner(out, entries[i]->d_name, error);
    for (int i = 0; i < count; i++) {
        char *path = must_format("%s/%s", out, entries[i]->d_name);
        int result = status == REDOUBT_OK ? scratch_remove_at(AT_FDCWD, path) : 0;
        if (result < 0)
            status = error_system(error, -result, "cannot remove %s", path);
        free(path);
        free(entries[i]);
    }
    free(entries);
    return status;
}

static int claim(struct saved *saved, const char *out, redoubt_error *error)
{
    char *path = must(strdup(out));
    for (char *slash = path; *slash && (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(path, 0777);
        *slash = '/';
    }
    int lock = -1, status;
    if ((mkdir(out, 0777) != 0 && errno != EEXIST) || access(out, W_OK) != 0 ||
        (lock = open(out, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0)
        status = error_set(error, REDOUBT_INVALID, "cannot write in %s: %s. Choose another --out",
                           out, strerror(errno));
    else if (flock(lock, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
        status = error_set(error, REDOUBT_EXISTS,
                           "another crash test is writing in %s. Choose another --out", out);
    else
        status = clear_out(out, error);
    if (status == REDOUBT_OK) {
        saved->path = path;
        saved->lock = lock;
        return REDOUBT_OK;
    }
    if (lock >= 0)
        close(lock);
    free(path);
    return status;
}

int saved_open(struct saved *saved, redoubt_error *error)
{
    if (saved->path)
        return REDOUBT_OK;
    if (saved->options->out)
        return claim(saved, saved->options->out, error);
    /* A finding is in hand by now, and must not be lost for want of a place. */
    int status = claim(saved, CRASHTEST_OUT, error);
    const char *parents[] = {".", scratch_parent()};
    for (size_t i = 0; status != REDOUBT_OK && i < COUNT_OF(parents); i++) {
        char *pattern = must_format("%s/" CRASHTEST_OUT "-XXXXXX", parents[i]);
        if (mkdtemp(pattern))
            status = claim(saved, pattern, error);
        free(pattern);
    }
    return status;
}

void saved_close(struct saved *saved)
{
    if (saved->path)
        close(saved->lock);
    free(saved->path);
}

static int create_json(const char *path, struct json *json, redoubt_error *error)
{
    *json = (struct json){.out = fopen(path, "wxe")};
    return json->out ? REDOUBT_OK : error_system(error, errno, "cannot write %s", path);
}

static int close_json(const char *path, struct json *json, redoubt_error *error)
{
    bool failed = ferror(json->out);
    if (fclose(json->out) != 0 || failed)
        return error_system(error, errno, "cannot write %s", path);
    return REDOUBT_OK;
}

static char *replay_command(const char *path)
{
    return must_format("redoubt replay %s", escape_operand(path).text);
}

static int write_finding_file(const struct crashtest_options *options, const char *path,
                              const struct evidence *evidence,
                              const struct crashtest_finding *finding, redoubt_error *error)
{
    struct json json;
    TRY(create_json(path, &json, error));
    json_begin_object(&json, NULL);
    saved_put_run(&json, CRASHTEST_FINDING_KIND, options);
    saved_put_finding(&json, finding);
    int status = saved_pack(&json, evidence, finding->directory, error);
    json_end_object(&json);
    int closed = close_json(path, &json, status == REDOUBT_OK ? error : NULL);
    return status == REDOUBT_OK ? closed : status;
}

int saved_write_state(const struct evidence *evidence, const char *out, redoubt_error *error)
{
    char *state = must_format("%s/state", out), *printed = must_format("%s/stdout", out);
    int status = tree_export(&evidence->tree, state, error);
    if (status == REDOUBT_OK)
        status = tree_export_file(evidence->output, evidence->printed, printed, error);
    free(state);
    free(printed);
    return status;
}

int saved_write_finding(struct saved *saved, size_t number, const struct evidence *evidence,
                        struct crashtest_finding *finding, redoubt_error *error)
{
    TRY(saved_open(saved, error));
    finding->directory = must_format("%s/finding-%zu", saved->path, number);
    if (mkdir(finding->directory, 0777) != 0)
        return error_system(error, errno, "cannot make %s", finding->directory);
    char *file = must_format("%s/finding.json", finding->directory);
    finding->replay = replay_command(file);
    int status = write_finding_file(saved->options, file, evidence, finding, error);
    free(file);
    return status == REDOUBT_OK ? saved_write_state(evidence, finding->directory, error) : status;
}

int saved_write_result(const struct saved *saved, const struct crashtest_result *result,
                       redoubt_error *error)
{
    if (!saved->path)
        return REDOUBT_OK;
    char *path = must_format("%s/result.json", saved->path);
    struct json json;
    int status = create_json(path, &json, error);
    if (status == REDOUBT_OK) {
        crashtest_write_json(json.out, saved->options, result);
        status = close_json(path, &json, error);
    }
    free(path);
    return status;
}
