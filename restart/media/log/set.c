#include "restart/media/log/set.h"

#include <stdio.h>

#include "restart/data_file.h"
#include "restart/media/archive/files.h"
#include "restart/media/archive/setting.h"

#define MAX_HOLDINGS 4096
#define MAX_HEADERS_TRIED 16

/* One directory's listing. The identities have only what the names tell. */
struct survey {
    struct env *env;
    VECTOR(struct holding) groups;
    VECTOR(struct { char name[WAL_NAME_SIZE]; }) salvaged;
    bool failed;
};

static bool note_segment(struct survey *survey, struct archive_name name, bool archived)
{
    size_t i = 0;
    while (i < survey->groups.count && (survey->groups.items[i].archived != archived ||
                                        survey->groups.items[i].identity.salt != name.salt ||
                                        survey->groups.items[i].identity.timeline != name.timeline))
        i++;
    struct holding fresh = {.identity = {.salt = name.salt, .timeline = name.timeline},
                            .archived = archived};
    if (i == survey->groups.count &&
        (i == MAX_HOLDINGS || !vector_push(survey->env, &survey->groups, fresh)))
        return false;
    struct holding *group = &survey->groups.items[i];
    if (name.segment != ARCHIVE_MARKER) {
        group->first = group->count++ ? MIN(group->first, name.segment) : name.segment;
        group->last = MAX(group->last, name.segment);
    }
    return true;
}

static bool note_salvaged(struct survey *survey, const char *name)
{
    if (!vector_reserve(survey->env, &survey->salvaged, survey->salvaged.count + 1))
        return false;
    memcpy(survey->salvaged.items[survey->salvaged.count++].name, name, strlen(name) + 1);
    return true;
}

static bool note_name(void *context, const char *text)
{
    struct survey *survey = context;
    struct archive_name name = {0};
    if (wal_segment_parse(text, &name.timeline, &name.segment))
        survey->failed = !note_segment(survey, name, false);
    else if (archive_name_parse(text, &name))
        survey->failed = !note_segment(survey, name, true);
    else if (strncmp(text, SALVAGED_PREFIX, strlen(SALVAGED_PREFIX)) == 0 &&
             strlen(text) < WAL_NAME_SIZE)
        survey->failed = !note_salvaged(survey, text);
    return !survey->failed;
}

static int identify_by(struct env *env, const char *dir, struct holding *group, uint64_t segment,
                       redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    struct wal_identity found;
    uint64_t number;
    if (group->archived)
        TRY(archive_path(path, dir, archive_name_of(&group->identity, segment), error));
    else
        wal_segment_path(path, dir, group->identity.timeline, segment);
    int status = archive_identify(env, path, group->archived ? ARCHIVE_MAGIC : WAL_SEGMENT_MAGIC,
                                  &found, &number, error);
    if (status == REDOUBT_NO_DATABASE)
        return error_set(error, REDOUBT_CORRUPT, "%s is damaged at offset 0: no segment header.",
                         path);
    TRY(status);
    if (found.timeline != group->identity.timeline ||
        (group->archived && found.salt != group->identity.salt) ||
        group->last >= WAL_MAX_LSN / found.segment_size)
        return error_set(error, REDOUBT_CORRUPT, "%s is not what its name says.", path);
    group->identity = found;
    return REDOUBT_OK;
}

/* Any header will do: a damaged one is reported when its segment is needed. */
static int identify(struct env *env, const char *dir, struct holding *group, redoubt_error *error)
{
    int status = identify_by(env, dir, group, group->count ? group->last : ARCHIVE_MARKER, error);
    redoubt_error later;
    for (uint64_t i = 0; i < MAX_HEADERS_TRIED; i++) {
        if (status == REDOUBT_OK || status == REDOUBT_NO_MEMORY)
            break;
        uint64_t segment = i < group->last - group->first ? group->last - 1 - i : ARCHIVE_MARKER;
        if ((segment != ARCHIVE_MARKER || group->archived) &&
            identify_by(env, dir, group, segment, &later) == REDOUBT_OK)
            status = REDOUBT_OK;
    }
    return status;
}

static int add_groups(struct log_set *set, const struct survey *survey, const char *dir,
                      const char *origin, bool named, redoubt_error *error)
{
    uint32_t latest_live = 0;
    for (size_t i = 0; i < survey->groups.count; i++)
        if (!survey->groups.items[i].archived)
            latest_live = MAX(latest_live, survey->groups.items[i].identity.timeline);
    for (size_t i = 0; i < survey->groups.count; i++) {
        struct holding group = survey->groups.items[i];
        TRY(identify(set->env, dir, &group, error));
        group.origin = origin;
        group.named = named && (!latest_live || group.identity.timeline == latest_live);
        if (set->holdings.count == MAX_HOLDINGS)
            return error_set(error, REDOUBT_LIMIT, "%s holds more than %d timelines", origin,
                             MAX_HOLDINGS);
        if (!(group.dir = env_strdup(set->env, dir)) ||
            !vector_push(set->env, &set->holdings, group)) {
            env_free(set->env, group.dir);
            return error_no_memory(error);
        }
    }
    return REDOUBT_OK;
}

static int add_dir(struct log_set *set, const char *dir, const char *origin, bool named,
                   redoubt_error *error);

/* The log in it may not be needed. If it is, the gap's message tells of this. */
static int bring_along(struct log_set *set, const char *log_dir, const char *dir,
                       const char *origin, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    redoubt_error cause;
    int status = setting_resolve(path, log_dir, dir, &cause);
    if (status == REDOUBT_OK)
        status = add_dir(set, path, origin, false, &cause);
    if (status != REDOUBT_OK)
        error_copy(status == REDOUBT_NO_MEMORY ? error : &set->trouble, &cause);
    return status == REDOUBT_NO_MEMORY ? status : REDOUBT_OK;
}

static int add_companions(struct log_set *set, const struct survey *survey, const char *log_dir,
                          const char *origin, redoubt_error *error)
{
    for (size_t i = 0; i < survey->salvaged.count; i++)
        TRY(bring_along(set, log_dir, survey->salvaged.items[i].name, origin, error));
    struct archive_setting setting;
    redoubt_error cause;
    int status = setting_read(set->env, log_dir, &setting, &cause);
    if (status != REDOUBT_OK)
        error_copy(status == REDOUBT_NO_MEMORY ? error : &set->trouble, &cause);
    if (status == REDOUBT_NO_MEMORY)
        return status;
    for (const char *dir = NULL; (dir = setting_next_dir(&setting, dir));)
        TRY(bring_along(set, log_dir, dir, origin, error));
    char path[ENV_PATH_MAX];
    enum env_kind kind;
    TRY(env_join_path(path, log_dir, DEFAULT_ARCHIVE, error));
    TRY(env_kind(set->env, path, &kind, error));
    return !setting.size && kind == ENV_DIRECTORY
               ? bring_along(set, log_dir, DEFAULT_ARCHIVE, origin, error)
               : REDOUBT_OK;
}

/* Segments are listed before the archive is, so none is missed on its way there. */
static int add_dir(struct log_set *set, const char *dir, const char *origin, bool named,
                   redoubt_error *error)
{
    struct survey survey = {set->env};
    if (strlen(dir) + ARCHIVE_NAME_SIZE + 2 > ENV_PATH_MAX)
        return error_set(error, REDOUBT_LIMIT, "the path %.200s... is too long", dir);
    int status = env_list(set->env, dir, note_name, &survey, error);
    if (status == REDOUBT_OK && survey.failed)
        status = survey.groups.count < MAX_HOLDINGS
                     ? error_no_memory(error)
                     : error_set(error, REDOUBT_LIMIT, "%s holds more than %d timelines", dir,
                                 MAX_HOLDINGS);
    if (status == REDOUBT_OK)
        status = add_groups(set, &survey, dir, origin, named, error);
    if (status == REDOUBT_OK && named)
        status = add_companions(set, &survey, dir, origin, error);
    vector_free(set->env, &survey.groups);
    vector_free(set->env, &survey.salvaged);
    return status;
}

int log_dir_of(struct env *env, const char *path, char log_dir[ENV_PATH_MAX], redoubt_error *error)
{
    enum env_kind kind;
    TRY(env_kind(env, path, &kind, error));
    if (kind != ENV_DIRECTORY)
        return error_set(error, REDOUBT_NO_DATABASE, "%s %s", path,
                         kind == ENV_ABSENT ? "does not exist" : "is not a directory");
    TRY(env_join_path(log_dir, path, LOG_NAME, error));
    TRY(env_kind(env, log_dir, &kind, error));
    if (kind != ENV_DIRECTORY)
        snprintf(log_dir, ENV_PATH_MAX, "%s", path);
    return REDOUBT_OK;
}

int log_set_add(struct log_set *set, const char *path, redoubt_error *error)
{
    char log_dir[ENV_PATH_MAX];
    TRY(log_dir_of(set->env, path, log_dir, error));
    return add_dir(set, log_dir, path, true, error);
}

void log_set_free(struct log_set *set)
{
    for (size_t i = 0; i < set->holdings.count; i++)
        env_free(set->env, set->holdings.items[i].dir);
    vector_free(set->env, &set->holdings);
}

const struct wal_identity *log_set_timeline(const struct log_set *set, uint64_t salt)
{
    for (size_t i = 0; i < set->holdings.count; i++)
        if (set->holdings.items[i].identity.salt == salt)
            return &set->holdings.items[i].identity;
    return NULL;
}
