/*
 * Rebuilds the state in a finding file (pack.c has the layout). The file may come from anyone: its
 * entries go through the disk model, which takes only plain names under real directories, and
 * nothing is written before all of it has been read.
 */
#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <limits.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "base/text/units.h"
#include "fault-inject/crashtest/state/saved.h"

#define FILE_SIZE_MAX (UINT64_C(1) << 44)
#define DEPTH_MAX 2048 /* no path of PATH_MAX bytes is deeper */

struct unpacked {
    disk_node node;
    unsigned depth;
};

struct unpacker {
    const char *path;
    const json_t *root;
    gzFile data;
    struct scratch scratch;
    struct disk *disk;
    struct content output;
    VECTOR(struct unpacked) entries;
    redoubt_error *error;
};

static int invalid(const struct unpacker *unpacker, const char *problem)
{
    return error_set(unpacker->error, REDOUBT_INVALID, "%s is not a valid finding: %s",
                     unpacker->path, problem);
}

static bool get_number(const json_t *value, uint64_t most, uint64_t *number)
{
    *number = (uint64_t)json_integer_value(value);
    return json_is_integer(value) && *number <= most;
}

static bool decode_hex(const char *text, struct blob *bytes)
{
    for (; text[0]; text += 2) {
        if (!isxdigit((unsigned char)text[0]) || !isxdigit((unsigned char)text[1]))
            return false;
        must_push(bytes, (uint8_t)strtoul((char[]){text[0], text[1], '\0'}, NULL, 16));
    }
    return true;
}

/* What json_put_bytes() wrote, as a text from malloc; NULL if it is absent or holds a NUL. */
static char *get_text(const json_t *object, const char *name)
{
    char *hex_name = must_format("%s_hex", name), *text = NULL;
    const char *hex = json_string_value(json_object_get(object, hex_name));
    const json_t *plain = json_object_get(object, name);
    struct blob decoded = {0};
    redoubt_bytes bytes = bytes_of(json_string_value(plain), json_string_length(plain));
    if (hex)
        bytes = decode_hex(hex, &decoded) ? blob_bytes(&decoded) : bytes_of(NULL, 0);
    if (bytes.data && !memchr(bytes.data, '\0', bytes.size))
        text = must(strndup(bytes.data, bytes.size));
    vector_free(NULL, &decoded);
    free(hex_name);
    return text;
}

static int open_inline(const struct unpacker *unpacker, const char *hex, int *fd)
{
    struct blob bytes = {0};
    int status = decode_hex(hex, &bytes) ? REDOUBT_OK : invalid(unpacker, "data_hex is not hex");
    if (status == REDOUBT_OK && ((*fd = memfd_create("finding", MFD_CLOEXEC)) < 0 ||
                                 scratch_write(*fd, bytes.items, bytes.count, 0) < 0))
        status = error_no_memory(unpacker->error);
    vector_free(NULL, &bytes);
    return status;
}

/* The name is ours, whatever "data_file" says. */
static int open_beside(const struct unpacker *unpacker, int *fd)
{
    const char *slash = strrchr(unpacker->path, '/');
    char *path = must_format("%.*s%s", slash ? (int)(slash + 1 - unpacker->path) : 0,
                             unpacker->path, SAVED_DATA_NAME);
    *fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    int status = *fd >= 0 ? REDOUBT_OK
                          : error_set(unpacker->error, REDOUBT_INVALID,
                                      "cannot read %s, which holds the finding's bytes: %s", path,
                                      strerror(errno));
    free(path);
    return status;
}

static int open_data(struct unpacker *unpacker)
{
    const char *hex = json_string_value(json_object_get(unpacker->root, "data_hex"));
    int fd = -1;
    if (!hex && !json_object_get(unpacker->root, "data_file"))
        return invalid(unpacker, "it has neither data_hex nor data_file");
    TRY(hex ? open_inline(unpacker, hex, &fd) : open_beside(unpacker, &fd));
    unpacker->data = must(gzdopen(fd, "rb"));
    return gzdirect(unpacker->data) ? invalid(unpacker, "its data is not gzip") : REDOUBT_OK;
}

static int unpack_extent(struct unpacker *unpacker, struct content *content, uint64_t offset,
                         uint64_t size)
{
    uint8_t bytes[64 * KIB];
    for (uint64_t done = 0; done < size; done += sizeof bytes) {
        unsigned part = (unsigned)MIN(sizeof bytes, size - done);
        struct content_source source;
        if (gzread(unpacker->data, bytes, part) != (int)part)
            return invalid(unpacker, "its data is damaged or cut short");
        TRY(scratch_store(&unpacker->scratch, bytes, part, &source, unpacker->error));
        content_write(content, source, part, offset + done);
    }
    return REDOUBT_OK;
}

static int unpack_content(struct unpacker *unpacker, const json_t *entry, struct content *content)
{
    const json_t *extents = json_object_get(entry, "extents");
    if (!get_number(json_object_get(entry, "size"), FILE_SIZE_MAX, &content->size) ||
        !json_is_array(extents))
        return invalid(unpacker, "a file lacks its size or its extents");
    for (size_t i = 0; i < json_array_size(extents); i += 2) {
        uint64_t offset, size;
        if (!get_number(json_array_get(extents, i), content->size, &offset) ||
            !get_number(json_array_get(extents, i + 1), content->size - offset, &size))
            return invalid(unpacker, "an extent lies outside its file");
        TRY(unpack_extent(unpacker, content, offset, size));
    }
    return REDOUBT_OK;
}

static int unpack_node(struct unpacker *unpacker, const json_t *entry, disk_node *node)
{
    uint64_t mode, first;
    const json_t *same_as = json_object_get(entry, "same_as");
    if (same_as && !get_number(same_as, unpacker->entries.count - 1, &first))
        return invalid(unpacker, "same_as names no earlier entry");
    if (same_as) {
        *node = unpacker->entries.items[first].node;
        return REDOUBT_OK;
    }
    if (!get_number(json_object_get(entry, "mode"), S_IFMT | 07777, &mode) ||
        !(S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode)))
        return invalid(unpacker, "an entry has no mode, or that of a device");
    struct content content = {0};
    int status = unpack_content(unpacker, entry, &content);
    *node = disk_create_unnamed(unpacker->disk, (uint32_t)mode, &content);
    content_free(&content);
    return status;
}

static int unpack_entry(struct unpacker *unpacker, const json_t *entry)
{
    uint64_t index;
    if (!get_number(json_object_get(entry, "parent"), unpacker->entries.count - 1, &index))
        return invalid(unpacker, "parent names no earlier entry");
    struct unpacked parent = unpacker->entries.items[index], made = {.depth = parent.depth + 1};
    TRY(unpack_node(unpacker, entry, &made.node));
    char *name = get_text(entry, "name");
    bool linked = name && strlen(name) <= NAME_MAX && made.depth <= DEPTH_MAX &&
                  disk_link(unpacker->disk, parent.node, name, made.node) == 0;
    free(name);
    must_push(&unpacker->entries, made);
    return linked ? REDOUBT_OK
                  : invalid(unpacker, "an entry is not a new, plain name in a directory");
}

static int unpack_state(struct unpacker *unpacker)
{
    const json_t *tree = json_object_get(unpacker->root, "tree");
    uint64_t mode;
    if (!get_number(json_object_get(json_array_get(tree, 0), "mode"), S_IFMT | 07777, &mode))
        return invalid(unpacker, "it has no tree");
    TRY(open_data(unpacker));
    TRY(scratch_open(&unpacker->scratch, NULL, unpacker->error));
    disk_chmod(unpacker->disk, DISK_ROOT, (uint32_t)mode);
    must_push(&unpacker->entries, (struct unpacked){DISK_ROOT});
    for (size_t i = 1; i < json_array_size(tree); i++)
        TRY(unpack_entry(unpacker, json_array_get(tree, i)));
    TRY(unpack_content(unpacker, json_object_get(unpacker->root, "stdout"), &unpacker->output));
    /* Reading past the end is what verifies the stream's checksum. */
    int problem;
    bool more = gzgetc(unpacker->data) >= 0;
    gzerror(unpacker->data, &problem);
    return more || problem != Z_OK ? invalid(unpacker, "its data is damaged") : REDOUBT_OK;
}

static int read_header(struct unpacker *unpacker, struct crashtest_replay *replay)
{
    const char *kind = json_string_value(json_object_get(unpacker->root, "kind"));
    json_int_t format = json_integer_value(json_object_get(unpacker->root, "format"));
    if (!kind || strcmp(kind, CRASHTEST_FINDING_KIND) != 0 || format < 1)
        return invalid(unpacker, "it is not from redoubt crashtest");
    if (format > CRASHTEST_FORMAT)
        return error_set(unpacker->error, REDOUBT_NEWER_FORMAT,
                         "%s has format %lld, which needs a newer redoubt", unpacker->path, format);
    replay->summary = get_text(unpacker->root, "summary");
    replay->model = get_text(unpacker->root, "model");
    replay->saved_check = get_text(unpacker->root, "check");
    if (!replay->summary || !replay->model || !replay->saved_check)
        return invalid(unpacker, "it lacks its summary, model or check");
    return REDOUBT_OK;
}

static int claim_directory(struct crashtest_replay *replay, redoubt_error *error)
{
    char *path = replay->directory =
        must(strdup(replay->out ? replay->out : "redoubt-replay-XXXXXX"));
    if (replay->out ? mkdir(path, 0777) == 0 : mkdtemp(path) != NULL)
        return REDOUBT_OK;
    DIR *listing = errno == EEXIST ? opendir(path) : NULL;
    if (!listing)
        return error_set(error, REDOUBT_INVALID, "cannot write in %s: %s", path, strerror(errno));
    int entries = 0;
    while (entries <= 2 && readdir(listing))
        entries++;
    closedir(listing);
    if (entries > 2)
        return error_set(error, REDOUBT_EXISTS, "%s is not empty. Choose another --out", path);
    return REDOUBT_OK;
}

static int rebuild(struct unpacker *unpacker, struct crashtest_replay *replay)
{
    const char *home = json_string_value(json_object_get(unpacker->root, "home"));
    struct evidence evidence = {
        {unpacker->disk, NULL, home}, &unpacker->output, unpacker->output.size};
    TRY(claim_directory(replay, unpacker->error));
    TRY(saved_write_state(&evidence, replay->directory, unpacker->error));
    const char *check = replay->check ? replay->check : replay->saved_check;
    replay->checked = replay->check || replay->runs_saved_check;
    if (!replay->checked)
        return REDOUBT_OK;
    struct checker checker;
    int status = checker_open(&checker, &unpacker->scratch, check, 1, unpacker->error);
    checker.limit_ns = replay->check_limit_ns;
    if (status == REDOUBT_OK) {
        checker_run_alone(&checker, &evidence, &replay->ending);
        status = checker.status;
    }
    checker_close(&checker);
    return status;
}

int crashtest_replay(struct crashtest_replay *replay, redoubt_error *error)
{
    struct unpacker unpacker = {replay->path, replay->finding,
                                .scratch = {.lifeline = -1, .data = -1}, .disk = disk_new(),
                                .error = error};
    int status = read_header(&unpacker, replay);
    if (status == REDOUBT_OK)
        status = unpack_state(&unpacker);
    if (status == REDOUBT_OK)
        status = rebuild(&unpacker, replay);
    if (unpacker.data)
        gzclose(unpacker.data);

    disk_free(unpacker.disk);
    content_free(&unpacker.output);
    vector_free(NULL, &unpacker.entries);
    scratch_close(&unpacker.scratch);
    return status;
}

void crashtest_replay_free(struct crashtest_replay *replay)
{
    free(replay->directory);
    free(replay->summary);
    free(replay->model);
    free(replay->saved_check);
}
