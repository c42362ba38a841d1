#include "restart/media/archive/setting.h"

#include <errno.h>

#include "restart/create.h"
#include "restart/media/archive/files.h"
#include "restart/media/files/staging.h"

#define SETTING_MAGIC "RDBTARCS"
#define DIRS_OFFSET (WAL_IDENTITY_SIZE + 4)
#define PATIENCE_NS (2 * SECOND_NS)

static int decode(struct env_file *file, struct archive_setting *setting, redoubt_error *error)
{
    uint8_t head[DIRS_OFFSET];
    struct wal_identity identity;
    uint64_t on;
    size_t size;
    TRY(env_read(file, head, sizeof head, 0, NULL, error));
    TRY(env_read(file, setting->dirs, sizeof setting->dirs, DIRS_OFFSET, &size, error));
    int status = wal_identity_decode(head, SETTING_MAGIC, file->path, &identity, &on, error);
    if (status == REDOUBT_NEWER_FORMAT)
        return status;
    if (status != REDOUBT_OK || size == 0 || setting->dirs[size - 1] ||
        load_u32(head + WAL_IDENTITY_SIZE) != hash_crc32(0, setting->dirs, size))
        return error_set(error, REDOUBT_CORRUPT,
                         "%s is damaged, so it is not known where the log is archived.\n"
                         "Say so again with: redoubt archive DB --to DIR",
                         file->path);
    setting->on = on;
    setting->size = size;
    return REDOUBT_OK;
}

int setting_read(struct env *env, const char *log_dir, struct archive_setting *setting,
                 redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    struct env_file *file;
    setting->on = false;
    setting->size = 0;
    TRY(env_join_path(path, log_dir, SETTING_NAME, error));
    int status = env_open(env, path, ENV_READ, &file, error);
    if (status != REDOUBT_OK)
        return error->system_errno == ENOENT ? REDOUBT_OK : status;
    status = decode(file, setting, error);
    env_close(file);
    return status;
}

const char *setting_next_dir(const struct archive_setting *setting, const char *previous)
{
    const char *next = previous ? previous + strlen(previous) + 1 : setting->dirs;
    return next < setting->dirs + setting->size ? next : NULL;
}

int setting_resolve(char path[ENV_PATH_MAX], const char *log_dir, const char *dir,
                    redoubt_error *error)
{
    return env_join_path(path, dir[0] == '/' ? "" : log_dir, dir, error);
}

int setting_lock(struct env *env, const char *log_dir, bool exclusive, struct env_file **lock,
                 redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    *lock = NULL;
    TRY(env_join_path(path, log_dir, SETTING_LOCK_NAME, error));
    TRY(env_open(env, path, ENV_CREATE, lock, error));
    int status = env_lock(*lock, exclusive, PATIENCE_NS, error);
    if (status == REDOUBT_BUSY)
        return error_set(error, REDOUBT_BUSY,
                         "the archive of %s is in use by %s. Try again when that has ended.",
                         log_dir, exclusive ? "a backup" : "redoubt archive");
    return status;
}

int setting_is_ready(struct env *env, const char *log_dir, const struct wal_identity *identity,
                     const char *dir, bool *ready, redoubt_error *error)
{
    struct archive_setting setting;
    char path[ENV_PATH_MAX];
    enum env_kind kind;
    *ready = false;
    int status = setting_read(env, log_dir, &setting, error);
    if (status != REDOUBT_OK)
        return status == REDOUBT_CORRUPT && dir ? REDOUBT_OK : status;
    if (!setting.on || (dir && strcmp(dir, setting.dirs) != 0))
        return REDOUBT_OK;
    TRY(setting_resolve(path, log_dir, setting.dirs, error));
    /* One that is away, perhaps unmounted, is not made anew. The engine holds the log back. */
    bool away = env_kind(env, path, &kind, NULL) != REDOUBT_OK || kind != ENV_DIRECTORY;
    TRY(archive_path(path, path, archive_name_of(identity, ARCHIVE_MARKER), error));
    *ready = away || env_kind(env, path, &kind, NULL) != REDOUBT_OK || kind == ENV_REGULAR;
    /* Whoever turned it on may have died before this was durable. */
    return *ready ? env_sync_dir(env, log_dir, error) : REDOUBT_OK;
}

/* Stores `first`, and then as many of the other directories of `old` as fit. */
static int write_setting(struct env *env, const char *log_dir, const struct wal_identity *identity,
                         bool on, const char *first, const struct archive_setting *old,
                         redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    uint8_t content[DIRS_OFFSET + sizeof old->dirs];
    uint8_t *dirs = content + DIRS_OFFSET, *end = content + sizeof content;
    uint8_t *at = encode_raw(dirs, bytes_of(first, strlen(first) + 1));
    for (const char *dir = NULL; (dir = setting_next_dir(old, dir));)
        if (strcmp(dir, first) != 0 && strlen(dir) < (size_t)(end - at))
            at = encode_raw(at, bytes_of(dir, strlen(dir) + 1));
    wal_identity_encode(content, SETTING_MAGIC, identity, on);
    store_u32(content + WAL_IDENTITY_SIZE, hash_crc32(0, dirs, (size_t)(at - dirs)));
    TRY(env_join_path(path, log_dir, SETTING_NAME, error));
    return replace_file(env, path, bytes_of(content, (size_t)(at - content)), error);
}

static int prepare_directory(struct env *env, const char *path, const struct wal_identity *identity,
                             redoubt_error *error)
{
    TRY(create_directory(env, path, error));
    return archive_write_marker(env, identity, path, error);
}

int setting_turn_on(struct env *env, const char *log_dir, const struct wal_identity *identity,
                    const char *dir, redoubt_error *error)
{
    struct archive_setting old;
    char path[ENV_PATH_MAX];
    int status = setting_read(env, log_dir, &old, error);
    if (status != REDOUBT_OK && !(status == REDOUBT_CORRUPT && dir))
        return status;
    if (!dir)
        dir = old.size ? old.dirs : DEFAULT_ARCHIVE;
    TRY(setting_resolve(path, log_dir, dir, error));
    if ((status = prepare_directory(env, path, identity, error)) != REDOUBT_OK) {
        error_prefix(error, "the log cannot be archived");
        return status;
    }
    return write_setting(env, log_dir, identity, true, dir, &old, error);
}

int setting_turn_off(struct env *env, const char *log_dir, const struct wal_identity *identity,
                     redoubt_error *error)
{
    struct archive_setting old;
    int status = setting_read(env, log_dir, &old, error);
    if (status != REDOUBT_CORRUPT && (status != REDOUBT_OK || !old.on))
        return status;
    return write_setting(env, log_dir, identity, false, old.size ? old.dirs : DEFAULT_ARCHIVE, &old,
                         error);
}
