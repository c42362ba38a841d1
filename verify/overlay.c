#include "verify/overlay.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/env/sync.h"
#include "base/map.h"
#include "base/vector.h"

#define BLOCK_SIZE 4096u

/* A file's contents: the real file's, if it has one, under the blocks written since. */
struct content {
    char *real_path;
    uint64_t size;
    struct map blocks; /* block -> its offset in the scratch file */
};

struct name {
    char *path;
    struct content *content; /* NULL: removed */
};

struct overlay {
    struct env env;
    struct env_ops ops;
    struct env *real;
    struct mutex mutex; /* over every call */
    VECTOR(struct name) names;
    VECTOR(struct content *) contents;
    int scratch;
    uint64_t scratch_size;
};

struct overlay_file {
    struct env_file file;
    struct content *content;
    struct env_file *real; /* NULL if the content has no real file */
};

static struct overlay *enter(struct env *env)
{
    struct overlay *overlay = (struct overlay *)env;
    mutex_lock(env, &overlay->mutex);
    return overlay;
}

static int leave(struct overlay *overlay, int result)
{
    mutex_unlock(&overlay->env, &overlay->mutex);
    return result;
}

static struct name *find_name(struct overlay *overlay, const char *path)
{
    for (size_t i = overlay->names.count; i--;)
        if (strcmp(overlay->names.items[i].path, path) == 0)
            return &overlay->names.items[i];
    return NULL;
}

static int bind_name(struct overlay *overlay, const char *path, struct content *content)
{
    struct name *name = find_name(overlay, path);
    if (name) {
        name->content = content;
        return 0;
    }
    char *copy = strdup(path);
    if (copy && vector_push(NULL, &overlay->names, (struct name){copy, content}))
        return 0;
    free(copy);
    return -ENOMEM;
}

static int new_content(struct overlay *overlay, const char *path, bool real, uint64_t size,
                       struct content **made)
{
    struct content *content = calloc(1, sizeof *content);
    if (!content || !vector_push(NULL, &overlay->contents, content)) {
        free(content);
        return -ENOMEM;
    }
    *content = (struct content){real ? strdup(path) : NULL, size, map_of(NULL, sizeof(uint64_t))};
    *made = content;
    return real && !content->real_path ? -ENOMEM : bind_name(overlay, path, content);
}

static int open_real(struct overlay *overlay, const char *path, struct env_file **file)
{
    redoubt_error error;
    if (env_open(overlay->real, path, ENV_READ, file, &error) == REDOUBT_OK)
        return 0;
    return error.system_errno ? -error.system_errno : -ENOMEM;
}

static int look_up(struct overlay *overlay, const char *path, struct content **content)
{
    const struct name *name = find_name(overlay, path);
    if (name)
        return (*content = name->content) ? 0 : -ENOENT;
    struct env_file *file;
    uint64_t size = 0;
    int result = open_real(overlay, path, &file);
    if (result == 0)
        result = overlay->real->ops->size(file, &size);
    env_close(file);
    return result < 0 ? result : new_content(overlay, path, true, size, content);
}

static int overlay_open(struct env *env, const char *path, unsigned flags, struct env_file **opened)
{
    struct overlay *overlay = enter(env);
    struct overlay_file *file = calloc(1, sizeof *file);
    int result = file ? look_up(overlay, path, &file->content) : -ENOMEM;
    if (result == -ENOENT && (flags & ENV_CREATE))
        result = new_content(overlay, path, false, 0, &file->content);
    if (result == 0 && file->content->real_path)
        result = open_real(overlay, file->content->real_path, &file->real);
    if (result == 0)
        *opened = &file->file;
    else
        free(file);
    return leave(overlay, result);
}

static void overlay_close(struct env_file *file)
{
    env_close(((struct overlay_file *)file)->real);
    free(file);
}

/* Fills `data` from the real file, and then from the written blocks among those bytes. */
static int read_bytes(const struct overlay *overlay, const struct overlay_file *file, uint8_t *data,
                      size_t size, uint64_t offset)
{
    redoubt_error error;
    if (!file->real)
        memset(data, 0, size);
    else if (env_read(file->real, data, size, offset, NULL, &error) != REDOUBT_OK)
        return -error.system_errno;
    for (size_t done = 0, part; done < size; done += part) {
        uint64_t at = offset + done;
        const uint64_t *place = map_find(&file->content->blocks, at / BLOCK_SIZE);
        part = MIN(size - done, BLOCK_SIZE - at % BLOCK_SIZE);
        if (place && pread(overlay->scratch, data + done, part,
                           (off_t)(*place + at % BLOCK_SIZE)) != (ssize_t)part)
            return -EIO;
    }
    return 0;
}

static ssize_t overlay_read(struct env_file *handle, void *data, size_t size, uint64_t offset)
{
    struct overlay *overlay = enter(handle->env);
    const struct overlay_file *file = (struct overlay_file *)handle;
    size = offset < file->content->size ? MIN(size, file->content->size - offset) : 0;
    int result = leave(overlay, read_bytes(overlay, file, data, size, offset));
    return result < 0 ? result : (ssize_t)size;
}

static int open_scratch(struct overlay *overlay)
{
    const char *dir = getenv("TMPDIR");
    char path[ENV_PATH_MAX];
    if (env_join_path(path, dir && *dir ? dir : "/tmp", "redoubt-XXXXXX", NULL) != REDOUBT_OK)
        return -ENAMETOOLONG;
    if ((overlay->scratch = mkstemp(path)) < 0)
        return -errno;
    unlink(path);
    return 0;
}

static int write_in_block(struct overlay *overlay, const struct overlay_file *file,
                          const uint8_t *data, size_t size, uint64_t offset)
{
    uint8_t block[BLOCK_SIZE];
    int result = read_bytes(overlay, file, block, BLOCK_SIZE, offset - offset % BLOCK_SIZE);
    if (result < 0 || memcmp(block + offset % BLOCK_SIZE, data, size) == 0)
        return result;
    if (overlay->scratch < 0 && (result = open_scratch(overlay)) < 0)
        return result;
    size_t known = file->content->blocks.count;
    uint64_t *place = map_insert(&file->content->blocks, offset / BLOCK_SIZE);
    if (!place)
        return -ENOMEM;
    if (file->content->blocks.count > known) {
        *place = overlay->scratch_size;
        overlay->scratch_size += BLOCK_SIZE;
    }
    memcpy(block + offset % BLOCK_SIZE, data, size);
    ssize_t written = pwrite(overlay->scratch, block, BLOCK_SIZE, (off_t)*place);
    return written == BLOCK_SIZE ? 0 : written < 0 ? -errno : -ENOSPC;
}

static ssize_t overlay_write(struct env_file *handle, const void *data, size_t size,
                             uint64_t offset, enum env_durability durability)
{
    (void)durability;
    struct overlay *overlay = enter(handle->env);
    const struct overlay_file *file = (struct overlay_file *)handle;
    size = MIN(size, BLOCK_SIZE - offset % BLOCK_SIZE); /* a short write: the caller goes on */
    int result = write_in_block(overlay, file, data, size, offset);
    if (result == 0)
        file->content->size = MAX(file->content->size, offset + size);
    return leave(overlay, result) < 0 ? result : (ssize_t)size;
}

static void overlay_write_batch(struct env_file *file, struct env_write *writes, size_t count)
{
    for (struct env_write *write = writes; write < writes + count; write++)
        write->result = overlay_write(file, write->data, write->size, write->offset, ENV_UNSYNCED);
}

static int overlay_size(struct env_file *file, uint64_t *size)
{
    struct overlay *overlay = enter(file->env);
    *size = ((struct overlay_file *)file)->content->size;
    return leave(overlay, 0);
}

static int overlay_advise(struct env_file *file, enum env_advice advice, uint64_t offset,
                          uint64_t size)
{
    struct env_file *real = ((struct overlay_file *)file)->real;
    if (real && advice == ENV_WILL_READ)
        env_will_read(real, offset, size);
    return 0;
}

/* Shared, whatever was asked: it keeps writers out, and not other checks. */
static int overlay_lock(struct env_file *file, bool exclusive)
{
    (void)exclusive;
    struct env_file *real = ((struct overlay_file *)file)->real;
    return real ? real->env->ops->lock(real, false) : 0;
}

static int overlay_kind(struct env *env, const char *path, enum env_kind *kind)
{
    struct overlay *overlay = enter(env);
    const struct name *name = find_name(overlay, path);
    if (name)
        *kind = name->content ? ENV_REGULAR : ENV_ABSENT;
    return leave(overlay, name ? 0 : overlay->real->ops->kind(overlay->real, path, kind));
}

static int overlay_rename(struct env *env, const char *from, const char *to)
{
    struct overlay *overlay = enter(env);
    struct content *content;
    int result = look_up(overlay, from, &content);
    if (result == 0)
        result = bind_name(overlay, to, content);
    return leave(overlay, result < 0 ? result : bind_name(overlay, from, NULL));
}

static int overlay_unlink(struct env *env, const char *path)
{
    struct overlay *overlay = enter(env);
    return leave(overlay, bind_name(overlay, path, NULL));
}

static int overlay_sync(struct env_file *file)
{
    (void)file;
    return 0;
}

static int overlay_sync_dir(struct env *env, const char *path)
{
    (void)env, (void)path;
    return 0;
}

/* Restarting a database that exists needs none of these. */
static int refuse_truncate(struct env_file *file, uint64_t size)
{
    (void)file, (void)size;
    return -EROFS;
}

static int refuse_directory_change(struct env *env, const char *path)
{
    (void)env, (void)path;
    return -EROFS;
}

static void overlay_destroy(struct env *env)
{
    struct overlay *overlay = (struct overlay *)env;
    for (size_t i = 0; i < overlay->names.count; i++)
        free(overlay->names.items[i].path);
    for (size_t i = 0; i < overlay->contents.count; i++) {
        map_free(&overlay->contents.items[i]->blocks);
        free(overlay->contents.items[i]->real_path);
        free(overlay->contents.items[i]);
    }
    vector_free(NULL, &overlay->names);
    vector_free(NULL, &overlay->contents);
    if (overlay->scratch >= 0)
        close(overlay->scratch);
    env_destroy(overlay->real);
    free(overlay);
}

int overlay_new(struct env **env, redoubt_error *error)
{
    struct env *real;
    TRY(env_system_new(ENV_PREAD, &real, error));
    struct overlay *overlay = calloc(1, sizeof *overlay);
    if (!overlay) {
        env_destroy(real);
        return error_no_memory(error);
    }
    *overlay = (struct overlay){*real, *real->ops, real, .scratch = -1};
    overlay->env.ops = &overlay->ops;
    /* The rest keep no state in their env. Listings are the real ones: restart lists first. */
    struct env_ops *ops = &overlay->ops;
    ops->open = overlay_open;
    ops->close = overlay_close;
    ops->read = overlay_read;
    ops->write = overlay_write;
    ops->write_batch = overlay_write_batch;
    ops->sync = overlay_sync;
    ops->size = overlay_size;
    ops->truncate = refuse_truncate;
    ops->advise = overlay_advise;
    ops->lock = overlay_lock;
    ops->kind = overlay_kind;
    ops->mkdir = ops->rmdir = refuse_directory_change;
    ops->rename = overlay_rename;
    ops->unlink = overlay_unlink;
    ops->symlink = NULL;
    ops->sync_dir = overlay_sync_dir;
    ops->destroy = overlay_destroy;
    *env = &overlay->env;
    return REDOUBT_OK;
}
