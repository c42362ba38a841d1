/*
 * Duplicate keys are found without holding keys in memory. A key above all earlier ones of its
 * section is new. Any other is looked up: in the table itself if the import created it, and else in
 * a scratch table of the section's keys, which is dropped before the commit.
 */
#include <ctype.h>
#include <inttypes.h>

#include "base/hash.h"
#include "base/map.h"
#include "base/vector.h"
#include "db/transfer/transfer.h"

#define MAX_HEADER_LINE_SIZE 65536
#define MAX_DATA_LINE_SIZE (3 * (size_t)REDOUBT_MAX_VALUE_SIZE + 16)

struct section {
    bool print, from_lmdb, numbered, has_keys, named;
    char table[3 * REDOUBT_MAX_TABLE_NAME_SIZE + 1]; /* escaped, until the header has ended */
    char seen_keys[REDOUBT_MAX_TABLE_NAME_SIZE + 1]; /* the scratch table, or empty */
    bool has_pairs;
};

struct importer {
    redoubt_txn *txn;
    struct text_reader *input;
    struct transfer_totals *totals;
    redoubt_error *error;
    redoubt_bytes line;
    struct section section;
    struct blob key, value, highest_key;
    struct map tables; /* hashes of the names so far */
};

static struct text_position this_line(const struct importer *importer)
{
    return (struct text_position){text_locate(importer->input, 0).line, 0};
}

#define REFUSE(importer, ...)                                                                      \
    text_error((importer)->input, this_line(importer), (importer)->error, __VA_ARGS__)
#define REFUSE_AT(importer, offset, ...)                                                           \
    text_error((importer)->input, text_locate((importer)->input, offset), (importer)->error,       \
               __VA_ARGS__)

static redoubt_bytes trimmed(redoubt_bytes bytes)
{
    const char *text = bytes.data;
    while (bytes.size && (text[bytes.size - 1] == ' ' || text[bytes.size - 1] == '\t'))
        bytes.size--;
    return bytes;
}

static bool line_is(const struct importer *importer, const char *text)
{
    return bytes_equal(trimmed(importer->line), redoubt_string(text));
}

static bool line_starts(const struct importer *importer, const char *text)
{
    return strncmp(importer->line.data, text, strlen(text)) == 0;
}

/* Reads a line inside a section. Only DATA=END may lack its line end. */
static int read_line(struct importer *importer, size_t limit, const char *awaited)
{
    int status = text_read_line(importer->input, limit, &importer->line, importer->error);
    if (status == REDOUBT_NOT_FOUND ||
        (!status && !text_line_ended(importer->input) && !line_is(importer, "DATA=END")))
        return REFUSE(importer, "the file is truncated: it ends before %s", awaited);
    return status;
}

static int hex_byte(const char *digits)
{
    int high = text_hex_digit(digits[0]), low = high < 0 ? -1 : text_hex_digit(digits[1]);
    return low < 0 ? -1 : high * 16 + low;
}

static bool lmdb_would_write(const char *digits, int byte)
{
    return (byte < ' ' || byte > '~') && !isupper((uint8_t)digits[0]) &&
           !isupper((uint8_t)digits[1]);
}

/*
 * Decodes `text`, which a NUL follows, into `to`, which may be the same place. Returns the offset
 * of a backslash that cannot be decoded, or text.size.
 *
 * mdb_dump 0.9.24 leaves backslashes as they are. So from LMDB, an escape that it would not have
 * written may well be data, and is not decoded.
 */
static size_t decode_print(redoubt_bytes text, bool from_lmdb, uint8_t *to, size_t *size)
{
    const char *from = text.data;
    *size = 0;
    for (size_t i = 0; i < text.size; i++) {
        int byte = (uint8_t)from[i];
        if (byte == '\\') {
            bool doubled = from[i + 1] == '\\';
            byte = doubled ? '\\' : hex_byte(from + i + 1);
            if (byte < 0 || (from_lmdb && !lmdb_would_write(from + i + 1, byte)))
                return i;
            i += doubled ? 1 : 2;
        }
        to[(*size)++] = (uint8_t)byte;
    }
    return text.size;
}

static int decode_item(struct importer *importer, struct blob *item)
{
    const struct section *section = &importer->section;
    const char *line = importer->line.data;
    if (*line != ' ')
        return REFUSE(importer, "expected DATA=END, or a line of data that starts with a space");
    redoubt_bytes text = bytes_of(line + 1, importer->line.size - 1);
    if (!vector_reserve(NULL, item, (section->print ? text.size : text.size / 2) + 1))
        return error_no_memory(importer->error);
    if (!section->print) {
        text = trimmed(text);
        for (item->count = 0; 2 * item->count < text.size; item->count++) {
            int byte = hex_byte(line + 1 + 2 * item->count);
            if (byte < 0)
                return REFUSE_AT(importer, 1 + 2 * item->count, "expected two hexadecimal digits");
            item->items[item->count] = (uint8_t)byte;
        }
        return REDOUBT_OK;
    }
    size_t stop = decode_print(text, section->from_lmdb, item->items, &item->count);
    if (stop == text.size)
        return REDOUBT_OK;
    return REFUSE_AT(importer, 1 + stop, "%s",
                     section->from_lmdb
                         ? "this backslash is ambiguous, since mdb_dump -p up to 0.9.24 does not "
                           "escape backslashes. Dump again without -p"
                         : "a backslash must be followed by another, or by two hexadecimal digits");
}

static int parse_header_line(struct importer *importer)
{
    struct section *section = &importer->section;
    const char *line = importer->line.data, *value = strchr(line, '=');
    if (!value || *line == ' ')
        return REFUSE(importer, "expected NAME=VALUE or HEADER=END");
    value++;
    if (line_starts(importer, "database=") || line_starts(importer, "subdatabase=")) {
        section->named = true;
        if (strlen(line) != importer->line.size || strlen(value) >= sizeof section->table)
            return REFUSE(importer, "a table's name has 1 to %d bytes, none of them zero",
                          REDOUBT_MAX_TABLE_NAME_SIZE);
        snprintf(section->table, sizeof section->table, "%s", value);
    } else if (line_starts(importer, "format=")) {
        section->print = line_is(importer, "format=print");
        if (!section->print && !line_is(importer, "format=bytevalue"))
            return REFUSE(importer, "the format must be bytevalue or print");
    } else if (line_starts(importer, "type=")) {
        section->numbered = line_is(importer, "type=recno") || line_is(importer, "type=queue");
        if (!section->numbered && !line_is(importer, "type=btree") &&
            !line_is(importer, "type=hash"))
            return REFUSE(importer, "the type must be btree, hash, recno or queue");
    } else if (line_is(importer, "duplicates=1") || line_is(importer, "dupsort=1")) {
        return REFUSE(importer,
                      "this table allows duplicate keys, and Redoubt holds one value for each key");
    }
    section->from_lmdb |= line_starts(importer, "maxreaders=");
    section->has_keys |= line_is(importer, "keys=1");
    return REDOUBT_OK;
}

/* db_dump escapes a name whatever the format, and mdb_dump never does. */
static int settle_name(struct importer *importer, const char *default_table)
{
    struct section *section = &importer->section;
    if (!section->named)
        snprintf(section->table, sizeof section->table, "%s", default_table);
    redoubt_bytes written = redoubt_string(section->table);
    size_t size = written.size;
    if (section->named && !section->from_lmdb &&
        decode_print(written, false, (uint8_t *)section->table, &size) != written.size)
        return REFUSE(importer, "the name in this header has a backslash that starts no escape");
    section->table[size] = 0;
    if (!size || size > REDOUBT_MAX_TABLE_NAME_SIZE || strlen(section->table) != size)
        return REFUSE(importer, "a table's name has 1 to %d bytes, none of them zero",
                      REDOUBT_MAX_TABLE_NAME_SIZE);
    size_t known = importer->tables.count;
    if (!map_insert(&importer->tables, hash_bytes(0, section->table, size) >> 1))
        return error_no_memory(importer->error);
    if (importer->tables.count == known)
        return REFUSE(importer, "this is the second section for table \"%s\"", section->table);
    return REDOUBT_OK;
}

static int read_header(struct importer *importer, const char *default_table)
{
    struct section *section = &importer->section;
    *section = (struct section){0};
    if (!line_is(importer, "VERSION=3") && !line_is(importer, "VERSION=2"))
        return REFUSE(importer,
                      "expected VERSION=3, which starts the output of db_dump and mdb_dump");
    for (;;) {
        TRY(read_line(importer, MAX_HEADER_LINE_SIZE, "HEADER=END"));
        if (line_is(importer, "HEADER=END"))
            break;
        if (!line_is(importer, ""))
            TRY(parse_header_line(importer));
    }
    if (section->numbered && !section->has_keys)
        return REFUSE(importer, "these records have no keys. Dump again with db_dump -k");
    return settle_name(importer, default_table);
}

static int open_table(struct importer *importer)
{
    struct section *section = &importer->section;
    int status = redoubt_table_create(importer->txn, section->table, importer->error);
    if (status != REDOUBT_EXISTS)
        return status;
    for (unsigned i = 0; status == REDOUBT_EXISTS; i++) {
        snprintf(section->seen_keys, sizeof section->seen_keys, "import-keys-%" PRIu64 "-%u",
                 importer->totals->tables, i);
        status = redoubt_table_create(importer->txn, section->seen_keys, importer->error);
    }
    return status;
}

static int check_key(struct importer *importer)
{
    struct section *section = &importer->section;
    redoubt_bytes key = blob_bytes(&importer->key), value;
    if (key.size > REDOUBT_MAX_KEY_SIZE)
        return REFUSE(importer, "this key has %zu bytes, and the limit is %d", key.size,
                      REDOUBT_MAX_KEY_SIZE);
    if (!section->has_pairs || bytes_compare(key, blob_bytes(&importer->highest_key)) > 0) {
        if (!blob_set(NULL, &importer->highest_key, key))
            return error_no_memory(importer->error);
    } else {
        const char *seen = *section->seen_keys ? section->seen_keys : section->table;
        int status = redoubt_get(importer->txn, seen, key, &value, importer->error);
        if (status == REDOUBT_OK)
            return REFUSE(importer, "duplicate key: table \"%s\" has had it before",
                          section->table);
        if (status != REDOUBT_NOT_FOUND)
            return status;
    }
    section->has_pairs = true;
    if (!*section->seen_keys)
        return REDOUBT_OK;
    return redoubt_put(importer->txn, section->seen_keys, key, bytes_of("", 0), importer->error);
}

static int import_pair(struct importer *importer)
{
    TRY(decode_item(importer, &importer->key));
    TRY(check_key(importer));
    TRY(read_line(importer, MAX_DATA_LINE_SIZE, "the value of the last key"));
    if (line_is(importer, "DATA=END"))
        return REFUSE(importer, "the last key has no value");
    TRY(decode_item(importer, &importer->value));
    redoubt_bytes key = blob_bytes(&importer->key), value = blob_bytes(&importer->value);
    if (value.size > REDOUBT_MAX_VALUE_SIZE)
        return REFUSE(importer, "this value has %zu bytes, and the limit is %d", value.size,
                      REDOUBT_MAX_VALUE_SIZE);
    transfer_count(importer->totals, key, value);
    return redoubt_put(importer->txn, importer->section.table, key, value, importer->error);
}

static int import_section(struct importer *importer, const char *default_table)
{
    TRY(read_header(importer, default_table));
    TRY(open_table(importer));
    for (;;) {
        TRY(read_line(importer, MAX_DATA_LINE_SIZE, "DATA=END"));
        if (line_is(importer, "DATA=END"))
            break;
        TRY(import_pair(importer));
    }
    importer->totals->tables++;
    if (!*importer->section.seen_keys)
        return REDOUBT_OK;
    return redoubt_table_drop(importer->txn, importer->section.seen_keys, importer->error);
}

static int import_sections(struct importer *importer, const char *default_table)
{
    for (;;) {
        int status =
            text_read_line(importer->input, MAX_HEADER_LINE_SIZE, &importer->line, importer->error);
        if (status == REDOUBT_NOT_FOUND)
            return importer->tables.count ? REDOUBT_OK : REFUSE(importer, "the file is empty");
        TRY(status);
        if (!line_is(importer, ""))
            TRY(import_section(importer, default_table));
    }
}

int transfer_import(redoubt_db *db, struct text_reader *input, const char *default_table,
                    struct transfer_totals *totals, redoubt_error *error)
{
    struct importer importer = {NULL, input, totals, error, .tables = map_of(NULL, 0)};
    TRY(redoubt_begin(db, 0, &importer.txn, error));
    int status = import_sections(&importer, default_table);
    vector_free(NULL, &importer.key);
    vector_free(NULL, &importer.value);
    vector_free(NULL, &importer.highest_key);
    map_free(&importer.tables);
    if (!status)
        return redoubt_commit(importer.txn, NULL, error);
    redoubt_abort(importer.txn, NULL);
    error_append(error, ".\nNothing was imported.");
    return status;
}
