/* Listing the archive, pruning it, and turning it on and off. The database may be running. */
#include <errno.h>
#include <stdlib.h>

#include "restart/media/archive/files.h"
#include "restart/media/archive/setting.h"
#include "restart/media/files/dump_file.h"
#include "restart/media/log/set.h"
#include "restart/media/media.h"

#define ADVICE                                                                                     \
    "\nEach checkpoint tries again. Mend the archive, or start one with: redoubt archive DB --to " \
    "DIR"

struct admin {
    struct media_job *job;
    struct env *env;
    char log_dir[ENV_PATH_MAX];
    bool is_log; /* or else log_dir is an archive directory */
    struct wal_identity identity;
    struct env_file *lock;
    struct dump dump; /* open only for pruning */
    VECTOR(struct archive_name) names;
    bool saw_ours, failed;
};

static int read_note(struct env *env, const char *log_dir, redoubt_error *warning,
                     redoubt_error *error)
{
    char path[ENV_PATH_MAX], text[sizeof warning->message];
    struct env_file *file;
    TRY(env_join_path(path, log_dir, SETTING_FAILURE_NAME, error));
    int status = env_open(env, path, ENV_READ, &file, error);
    if (status != REDOUBT_OK)
        return error->system_errno == ENOENT ? REDOUBT_OK : status;
    status = env_read(file, text, sizeof text, 0, NULL, error);
    env_close(file);
    TRY(status);
    error_format(warning, REDOUBT_IO, "%.*s" ADVICE, (int)sizeof text, text);
    return REDOUBT_OK;
}

int media_archive_state(struct media_job *job, const char *log_dir, redoubt_error *error)
{
    struct media_report *report = &job->report;
    struct archive_setting setting;
    enum env_kind kind;
    report->warning.status = REDOUBT_OK;
    TRY(setting_read(job->config.env, log_dir, &setting, error));
    report->archiving = setting.on;
    if (setting.size)
        TRY(setting_resolve(report->place, log_dir, setting.dirs, error));
    if (!setting.on)
        return REDOUBT_OK;
    TRY(read_note(job->config.env, log_dir, &report->warning, error));
    if (report->warning.status == REDOUBT_OK &&
        (env_kind(job->config.env, report->place, &kind, NULL) != REDOUBT_OK ||
         kind != ENV_DIRECTORY))
        error_format(&report->warning, REDOUBT_IO,
                     "the archive %s is not there, so the log will be held back in %s" ADVICE,
                     report->place, log_dir);
    return REDOUBT_OK;
}

static int open_admin(struct admin *admin, struct media_job *job, const char *path,
                      redoubt_error *error)
{
    struct wal_source *log;
    *admin = (struct admin){job, job->config.env};
    job->report = (struct media_report){0};
    TRY(log_dir_of(admin->env, path, admin->log_dir, error));
    int status = wal_source_open_dir(admin->env, admin->log_dir, NULL, &log, error);
    if (status != REDOUBT_OK)
        return status == REDOUBT_NO_DATABASE ? REDOUBT_OK : status;
    admin->is_log = true;
    admin->identity = log->identity;
    job->report.timeline = log->identity.timeline;
    wal_source_close(log);
    return REDOUBT_OK;
}

static int close_admin(struct admin *admin, int status)
{
    vector_free(admin->env, &admin->names);
    dump_close(&admin->dump);
    env_close(admin->lock);
    return status;
}

static bool note_name(void *context, const char *text)
{
    struct admin *admin = context;
    struct archive_name name;
    if (!archive_name_parse(text, &name))
        return true;
    admin->saw_ours = true;
    admin->failed = name.segment != ARCHIVE_MARKER && !vector_push(admin->env, &admin->names, name);
    return !admin->failed;
}

static int in_order(const void *a, const void *b)
{
    const struct archive_name *left = a, *right = b;
    if (left->timeline != right->timeline)
        return left->timeline > right->timeline ? 1 : -1;
    if (left->salt != right->salt)
        return left->salt > right->salt ? 1 : -1;
    return (left->segment > right->segment) - (left->segment < right->segment);
}

/* In a directory that others may share, an earlier timeline may be a database that still runs. */
static bool is_obsolete(const struct dump *dump, const struct wal_identity *identity,
                        uint64_t segment, bool shared)
{
    if (identity->database_id != dump->identity.database_id)
        return false;
    if (identity->salt == dump->identity.salt)
        return segment < wal_segment_of(identity, dump->manifest.end_lsn - 1);
    return !shared && identity->timeline < dump->identity.timeline;
}

/* Lists the file or, when there is a dump, prunes it. */
static int visit_file(struct admin *admin, const char *path, struct archive_name name, bool shared,
                      redoubt_error *error)
{
    struct wal_identity identity = admin->identity;
    struct env_file *file;
    uint64_t size, segment;
    int status = archive_identify(admin->env, path, ARCHIVE_MAGIC, &identity, &segment, error);
    if (status == REDOUBT_IO && error->system_errno == ENOENT)
        return REDOUBT_OK; /* pruned just now */
    if (status == REDOUBT_CORRUPT || status == REDOUBT_NO_DATABASE) {
        error_format(&admin->job->report.warning, REDOUBT_CORRUPT, "%s has a damaged header.",
                     path);
        if (name.salt != admin->identity.salt)
            return REDOUBT_OK;
    } else {
        TRY(status);
    }
    if ((admin->is_log && identity.database_id != admin->identity.database_id) ||
        (admin->dump.file && !is_obsolete(&admin->dump, &identity, name.segment, shared)))
        return REDOUBT_OK;
    TRY(env_open(admin->env, path, ENV_READ, &file, error));
    status = env_size(file, &size, error);
    env_close(file);
    TRY(status);
    if (admin->dump.file)
        TRY(env_unlink(admin->env, path, error));
    admin->job->report.segments++;
    admin->job->report.bytes += size;
    media_tell(admin->job, (redoubt_media_event){REDOUBT_MEDIA_SEGMENT, path, name.timeline, size,
                                                 name.segment * identity.segment_size,
                                                 (name.segment + 1) * identity.segment_size});
    return REDOUBT_OK;
}

static int visit_dir(struct admin *admin, const char *dir, bool shared, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    admin->names.count = 0;
    int status = env_list(admin->env, dir, note_name, admin, error);
    if (status != REDOUBT_OK)
        return error->system_errno == ENOENT || error->system_errno == ENOTDIR ? REDOUBT_OK
                                                                               : status;
    if (admin->failed)
        return error_no_memory(error);
    if (admin->names.count)
        qsort(admin->names.items, admin->names.count, sizeof *admin->names.items, in_order);
    for (size_t i = 0; i < admin->names.count; i++) {
        TRY(archive_path(path, dir, admin->names.items[i], error));
        TRY(visit_file(admin, path, admin->names.items[i], shared, error));
    }
    return REDOUBT_OK;
}

static int not_ours(const char *path, const char *what, redoubt_error *error)
{
    return error_set(error, REDOUBT_NO_DATABASE, "%s is not %s", path, what);
}

/* Every directory that was ever used, the earliest first. */
static int visit_all(struct admin *admin, const char *path, redoubt_error *error)
{
    struct archive_setting setting;
    char dir[ENV_PATH_MAX];
    if (!admin->is_log) {
        TRY(env_join_path(admin->job->report.place, "", admin->log_dir, error));
        TRY(visit_dir(admin, admin->log_dir, true, error));
        return admin->saw_ours ? REDOUBT_OK
                               : not_ours(path, "a database, a log directory or an archive", error);
    }
    TRY(media_archive_state(admin->job, admin->log_dir, error));
    TRY(setting_read(admin->env, admin->log_dir, &setting, error));
    for (size_t at = setting.size; at-- > 0;) {
        if (at > 0 && setting.dirs[at - 1])
            continue;
        TRY(setting_resolve(dir, admin->log_dir, setting.dirs + at, error));
        TRY(visit_dir(admin, dir, setting.dirs[at] == '/', error));
    }
    return REDOUBT_OK;
}

int media_archive_list(struct media_job *job, const char *path, redoubt_error *error)
{
    struct admin admin;
    int status = open_admin(&admin, job, path, error);
    return close_admin(&admin, status == REDOUBT_OK ? visit_all(&admin, path, error) : status);
}

/* The dump is read whole first: log is not given up for one that would not restore. */
static int prune(struct admin *admin, const char *path, const char *dump, redoubt_error *error)
{
    const struct wal_identity *dumped = &admin->dump.identity, *own = &admin->identity;
    TRY(dump_open(&admin->dump, admin->env, dump, error));
    if (admin->is_log && dumped->salt != own->salt &&
        (dumped->salt != own->parent_salt || admin->dump.manifest.consistent_lsn >= own->fork_lsn))
        return error_set(error, REDOUBT_INVALID,
                         "the dump %s is of another %s than %s. Nothing was removed.", dump,
                         dumped->database_id == own->database_id ? "timeline" : "database", path);
    TRY(dump_read_pages(&admin->dump, NULL, NULL, error));
    /* Whoever copied it there may not have. */
    TRY(env_sync(admin->dump.file, error));
    TRY(env_sync_parent(admin->env, dump, error));
    if (admin->is_log)
        TRY(setting_lock(admin->env, admin->log_dir, true, &admin->lock, error));
    return visit_all(admin, path, error);
}

int media_archive_prune(struct media_job *job, const char *path, const char *dump,
                        redoubt_error *error)
{
    struct admin admin;
    int status = open_admin(&admin, job, path, error);
    return close_admin(&admin, status == REDOUBT_OK ? prune(&admin, path, dump, error) : status);
}

static int turn(struct admin *admin, const char *path, bool on, redoubt_error *error)
{
    if (!admin->is_log)
        return not_ours(path, "a database or a log directory", error);
    TRY(setting_lock(admin->env, admin->log_dir, true, &admin->lock, error));
    TRY(on ? setting_turn_on(admin->env, admin->log_dir, &admin->identity, admin->job->archive,
                             error)
           : setting_turn_off(admin->env, admin->log_dir, &admin->identity, error));
    /* It was about the setting before this one. */
    char note[ENV_PATH_MAX];
    TRY(env_join_path(note, admin->log_dir, SETTING_FAILURE_NAME, error));
    TRY(env_unlink(admin->env, note, error));
    return media_archive_state(admin->job, admin->log_dir, error);
}

int media_archive_switch(struct media_job *job, const char *path, bool on, redoubt_error *error)
{
    struct admin admin;
    int status = open_admin(&admin, job, path, error);
    return close_admin(&admin, status == REDOUBT_OK ? turn(&admin, path, on, error) : status);
}
