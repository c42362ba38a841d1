/* Reads a decision log from its oldest segment to its end. log.h has the records. */
#include "db/coordinator/log.h"

static bool names_valid(struct decoder in)
{
    size_t count = 0;
    for (; decoder_left(&in); count++)
        if (*in.at > REDOUBT_MAX_PARTICIPANT_NAME_SIZE || !gid_name_valid(decode_sized(&in)))
            return false;
    return count <= REDOUBT_MAX_PARTICIPANTS;
}

static int replay_commit(struct decision_log *log, uint64_t number, struct decoder *in,
                         redoubt_error *error)
{
    if (!names_valid(*in))
        return REDOUBT_CORRUPT;
    redoubt_bytes names = decode_raw(in, decoder_left(in));
    log_drop_decision(log, number);
    if (names.size == 0) /* copied between its last answer and its end */
        return REDOUBT_OK;
    struct decision *decision = map_insert(&log->decisions, number);
    if (!decision || !blob_set(log->env, &decision->names, names))
        return error_no_memory(error);
    decision->committed = true;
    log->pending++;
    return REDOUBT_OK;
}

static int replay_heuristic(struct decision_log *log, uint64_t number, bool forgets,
                            struct decoder *in, redoubt_error *error)
{
    uint64_t decided = forgets ? 0 : decode_varint(in), found = forgets ? 0 : decode_varint(in);
    redoubt_bytes name = decode_sized(in);
    if (!gid_name_valid(name) || MAX(decided, found) > REDOUBT_FATE_ROLLED_BACK)
        return REDOUBT_CORRUPT;
    char text[REDOUBT_MAX_PARTICIPANT_NAME_SIZE + 1] = "";
    memcpy(text, name.data, name.size);
    struct heuristic heuristic = {number, (enum redoubt_fate)decided, (enum redoubt_fate)found,
                                  gid_of(log->id, number, text)};
    if (!forgets)
        return log_keep_heuristic(log, &heuristic) ? REDOUBT_OK : error_no_memory(error);
    struct heuristic *kept = log_find_heuristic(log, heuristic.gid.text);
    if (kept)
        log_drop_heuristic(log, kept);
    return REDOUBT_OK;
}

/* REDOUBT_CORRUPT leaves *error alone. */
static int replay_record(struct decision_log *log, uint8_t type, struct decoder *in,
                         redoubt_error *error)
{
    uint64_t number = decode_varint(in);
    if (number == UINT64_MAX)
        return REDOUBT_CORRUPT;
    switch (type) {
    case DECISION_COMMIT:
        return replay_commit(log, number, in, error);
    case DECISION_END:
        log_drop_decision(log, number);
        return REDOUBT_OK;
    case DECISION_HEURISTIC:
    case DECISION_FORGET:
        return replay_heuristic(log, number, type == DECISION_FORGET, in, error);
    case DECISION_CHECKPOINT:
        log->keep_lsn = number;
        log->reserved = decode_varint(in);
        return REDOUBT_OK;
    default:
        return REDOUBT_CORRUPT;
    }
}

static int replay_all(struct decision_log *log, struct wal_reader *reader, redoubt_error *error)
{
    const struct wal_source *source = reader->source;
    struct wal_frame frame;
    int status;
    while ((status = wal_reader_next(reader, &frame, error)) == REDOUBT_OK) {
        struct decoder in = decoder_of(frame.payload);
        status = replay_record(log, frame.type, &in, error);
        if (status == REDOUBT_CORRUPT || in.failed)
            return wal_damage(source, frame.lsn, "malformed record", error);
        TRY(status);
    }
    if (status != REDOUBT_NOT_FOUND)
        return status;
    if (reader->end.kind == WAL_END_NO_SEGMENT)
        return wal_damage(source, reader->end.damage_lsn, reader->end.check, error);
    uint64_t start_lsn = source->first_segment * source->identity.segment_size;
    if (log->keep_lsn <= start_lsn)
        return start_lsn ? wal_damage(source, start_lsn - source->identity.segment_size,
                                      "the file is missing", error)
                         : wal_damage(source, reader->end.lsn, "no checkpoint", error);
    return REDOUBT_OK;
}

int log_replay(struct decision_log *log, struct wal_source *source, struct wal_end *end,
               redoubt_error *error)
{
    struct wal_reader reader;
    TRY(wal_reader_open(&reader, source, error));
    int status = replay_all(log, &reader, error);
    *end = reader.end;
    wal_reader_close(&reader);
    return status;
}
