#include "verify/database.h"

#include "db/db.h"
#include "restart/engine.h"
#include "txn/records/types.h"
#include "verify/overlay.h"

/* Passes damage on as a problem, and anything else up as a failure. */
static int note(struct database_report *report, int status, const redoubt_error *error)
{
    if (status != REDOUBT_CORRUPT)
        return status;
    report->problems++;
    report->structure.on_problem(report->structure.context, 0, error->message);
    return REDOUBT_OK;
}

static int check_record(struct wal_reader *reader, redoubt_error *error)
{
    struct record record;
    struct record_fields fields;
    TRY(analysis_next_record(reader, &record, error));
    fields.count = 0;
    return record_kind_of(record.type)->describe(&record, &fields)
               ? REDOUBT_OK
               : wal_damage(reader->source, record.lsn, "malformed record", error);
}

/* All that is on disk: restart reads only the part that it needs. */
static int check_log(const struct engine *engine, struct database_report *report,
                     redoubt_error *error)
{
    struct wal_reader reader;
    TRY(wal_reader_open(&reader, engine->source, error));
    reader.proven_lsn = engine->restart.report.end_lsn;
    int status = REDOUBT_OK;
    while (status == REDOUBT_OK &&
           (reader.frame_lsn < reader.flush_end_lsn || reader.next_flush_lsn < reader.proven_lsn)) {
        reader.end.kind = WAL_END_CLEAN;
        status = note(report, check_record(&reader, error), error);
        if (reader.end.kind != WAL_END_CORRUPT)
            report->log_records++;
        else if (!wal_reader_skip_damage(&reader))
            break;
    }
    wal_reader_close(&reader);
    return status;
}

static int check_open_database(redoubt_db *db, struct database_report *report, redoubt_error *error)
{
    const struct restart_report *restart = &db_engine(db)->restart.report;
    report->opened = true;
    report->crashed = !restart->was_closed;
    report->torn_tail = restart->torn_tail;
    report->torn_pages = restart->torn_pages;
    report->losers = restart->losers;
    report->in_doubt = restart->in_doubt;
    TRY(check_log(db_engine(db), report, error));
    int status = structure_check(db, &report->structure, error);
    report->problems += report->structure.problems;
    return report->structure.problems && status == REDOUBT_CORRUPT ? REDOUBT_OK
                                                                   : note(report, status, error);
}

int database_check(const char *dir, uint64_t cache_size, struct database_report *report,
                   redoubt_error *error)
{
    struct engine_config config = engine_config_default();
    config.create = config.instant_restart = false;
    config.checkpoint_size = 0;
    config.cache_size = cache_size;
    TRY(overlay_new(&config.env, error));
    redoubt_db *db;
    int status = db_open(dir, &config, &db, error);
    if (status == REDOUBT_OK) {
        status = check_open_database(db, report, error);
        db_abandon(db);
    } else {
        status = note(report, status, error);
    }
    env_destroy(config.env);
    return status == REDOUBT_OK && report->problems
               ? error_set(error, REDOUBT_CORRUPT, "%s is damaged", dir)
               : status;
}
