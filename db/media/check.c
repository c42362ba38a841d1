#include "db/media/check.h"

#include <stdio.h>

#include "base/vector.h"
#include "db/db.h"
#include "restart/media/files/staging.h"

#define SHOWN_BYTES 60
#define SHOWN_SIZE (4 * SHOWN_BYTES + 8)

/* One of the databases that are read side by side. */
struct side {
    struct env *env;
    redoubt_db *db;
    redoubt_txn *txn;
    redoubt_cursor *cursor;
    struct blob in_doubt; /* each one's outcome and global id */
};

struct checking {
    struct media_job *job;
    const struct media_check *check;
    struct staging staging;
    struct side sides[2]; /* the restored one, and a copy of the one to compare with */
    unsigned count;
};

static const char *show(char text[SHOWN_SIZE], redoubt_bytes bytes)
{
    char *at = text;
    for (size_t i = 0; i < MIN(bytes.size, SHOWN_BYTES); i++) {
        uint8_t byte = ((const uint8_t *)bytes.data)[i];
        bool plain = byte >= ' ' && byte <= '~' && byte != '"' && byte != '\\';
        at += snprintf(at, 5, plain ? "%c" : "\\x%02x", byte);
    }
    snprintf(at, 4, "%s", bytes.size > SHOWN_BYTES ? "..." : "");
    return text;
}

/* `order` is negative if the restored side alone has the thing, and positive if the other has. */
static int differs(const struct checking *checking, const char *table, const redoubt_bytes *key,
                   int order, redoubt_error *error)
{
    char shown[SHOWN_SIZE];
    error_format(error, REDOUBT_CORRUPT,
                 "the restored database differs from %s: ", checking->check->compare);
    if (key)
        error_append(error, "key \"%s\" of ", show(shown, *key));
    error_append(error, "table \"%s\" %s.", show(shown, redoubt_string(table)),
                 order < 0   ? "is only in the restored one"
                 : order > 0 ? "is missing from the restored one"
                             : "has another value");
    return REDOUBT_CORRUPT;
}

/* A side that has ended sorts last. */
static int order_of(const bool ended[2], const redoubt_bytes names[2])
{
    return ended[0] || ended[1] ? ended[0] - ended[1] : bytes_compare(names[0], names[1]);
}

static int read_pairs(struct checking *checking, const char *table, redoubt_error *error)
{
    for (;;) {
        redoubt_bytes keys[2] = {0}, values[2] = {0};
        bool ended[2] = {true, true};
        for (unsigned i = 0; i < checking->count; i++) {
            int status =
                redoubt_cursor_next(checking->sides[i].cursor, &keys[i], &values[i], error);
            if (!(ended[i] = status == REDOUBT_NOT_FOUND))
                TRY(status);
        }
        if (ended[0] && ended[1])
            return REDOUBT_OK;
        int order = order_of(ended, keys);
        if (checking->count == 2 && (order || !bytes_equal(values[0], values[1])))
            return differs(checking, table, &keys[order > 0], order, error);
        if (++checking->job->report.keys % 4096 == 0)
            media_progress(checking->job, "reading keys", checking->job->report.keys, 0);
    }
}

static int read_table(struct checking *checking, const char *table, redoubt_error *error)
{
    int status = REDOUBT_OK;
    for (unsigned i = 0; i < checking->count && status == REDOUBT_OK; i++)
        status =
            redoubt_cursor_open(checking->sides[i].txn, table, &checking->sides[i].cursor, error);
    if (status == REDOUBT_OK)
        status = read_pairs(checking, table, error);
    for (unsigned i = 0; i < checking->count; i++) {
        redoubt_cursor_close(checking->sides[i].cursor);
        checking->sides[i].cursor = NULL;
    }
    checking->job->report.tables++;
    return status;
}

static int read_tables(struct checking *checking, redoubt_error *error)
{
    char table[REDOUBT_MAX_TABLE_NAME_SIZE + 1] = "";
    for (;;) {
        const char *next[2] = {"", ""};
        bool ended[2] = {true, true};
        for (unsigned i = 0; i < checking->count; i++) {
            int status =
                redoubt_table_next(checking->sides[i].txn, *table ? table : NULL, &next[i], error);
            if ((ended[i] = status == REDOUBT_NOT_FOUND))
                next[i] = "";
            else
                TRY(status);
        }
        if (ended[0] && ended[1])
            return REDOUBT_OK;
        int order =
            order_of(ended, (redoubt_bytes[]){redoubt_string(next[0]), redoubt_string(next[1])});
        if (checking->count == 2 && order)
            return differs(checking, next[order > 0], NULL, order, error);
        snprintf(table, sizeof table, "%s", next[0]);
        TRY(read_table(checking, table, error));
    }
}

static int note_in_doubt(const redoubt_indoubt *entry, void *context)
{
    struct side *side = context;
    uint64_t head[] = {entry->outcome, entry->gid.size};
    return blob_append(side->env, &side->in_doubt, head, sizeof head) &&
                   blob_append(side->env, &side->in_doubt, entry->gid.data, entry->gid.size)
               ? REDOUBT_OK
               : REDOUBT_NO_MEMORY;
}

/* Notes the prepared transactions and aborts them, so that their locks keep nothing unread. */
static int abort_in_doubt(const redoubt_indoubt *entry, void *context)
{
    TRY(note_in_doubt(entry, context));
    return entry->outcome == REDOUBT_IN_DOUBT
               ? redoubt_abort_prepared(((struct side *)context)->db, entry->gid, NULL)
               : REDOUBT_OK;
}

static int open_side(struct checking *checking, const char *dir, redoubt_error *error)
{
    struct side *side = &checking->sides[checking->count++];
    struct engine_config config = checking->job->config;
    config.create = config.instant_restart = false;
    side->env = config.env;
    TRY(db_open(dir, &config, &side->db, error));
    if (side == checking->sides && checking->check->inspect)
        TRY(checking->check->inspect(side->db, error));
    int status = redoubt_indoubt_list(side->db, abort_in_doubt, side, error);
    if (status != REDOUBT_OK)
        return error_set(error, status, "cannot roll back the prepared transactions in %s: %s", dir,
                         redoubt_status_name(status));
    return redoubt_begin(side->db, REDOUBT_READ_ONLY, &side->txn, error);
}

/* The database may be running, so it is copied as a backup would, at one point of its log. */
static int copy_other(struct checking *checking, struct media_job *job, const char *dir,
                      redoubt_error *error)
{
    struct media_job copying = {job->config, .leave_archiving = true, .observe = job->observe,
                                .context = job->context};
    char dump[ENV_PATH_MAX];
    TRY(env_join_path(dump, checking->staging.path, "other.dump", error));
    TRY(media_backup(&copying, checking->check->compare, dump, error));
    job->ceiling_salt = copying.report.salt;
    job->ceiling_lsn = copying.report.end_lsn;
    TRY(media_restore(&copying, dump, dir, error));
    return env_unlink(job->config.env, dump, error);
}

static int run(struct checking *checking, redoubt_error *error)
{
    const struct media_check *check = checking->check;
    struct media_job restoring = *checking->job;
    char restored[ENV_PATH_MAX], other[ENV_PATH_MAX];
    TRY(staging_open(&checking->staging, restoring.config.env, check->scratch, error));
    TRY(env_join_path(restored, checking->staging.path, "restored", error));
    TRY(env_join_path(other, checking->staging.path, "other", error));
    if (check->compare)
        TRY(copy_other(checking, &restoring, other, error));
    restoring.leave_archiving = true;
    int status = media_restore(&restoring, check->dump, restored, error);
    checking->job->report = restoring.report;
    TRY(status);
    media_progress(checking->job, "verifying", 0, 1);
    TRY(open_side(checking, restored, error));
    if (check->compare)
        TRY(open_side(checking, other, error));
    TRY(read_tables(checking, error));
    if (check->compare && !bytes_equal(blob_bytes(&checking->sides[0].in_doubt),
                                       blob_bytes(&checking->sides[1].in_doubt)))
        return error_set(error, REDOUBT_CORRUPT,
                         "the restored database differs from %s: other transactions are in doubt.",
                         check->compare);
    return REDOUBT_OK;
}

int media_check(struct media_job *job, const struct media_check *check, redoubt_error *error)
{
    struct checking checking = {job, check};
    job->report = (struct media_report){0};
    int status = run(&checking, error);
    for (struct side *side = checking.sides; side < checking.sides + checking.count; side++) {
        if (side->db)
            db_abandon(side->db);
        vector_free(side->env, &side->in_doubt);
    }
    staging_close(&checking.staging);
    return status;
}
