#include <errno.h>
#include <inttypes.h>

#include "base/text/escape.h"
#include "base/text/units.h"
#include "db/transfer/transfer.h"

struct exporter {
    redoubt_txn *txn;
    const struct export_options *options;
    FILE *out; /* NULL: only count */
    uint64_t map_size;
    struct transfer_totals *totals;
};

/* A backslash is written as \5c, because mdb_load 0.9.24 misreads \\ after another escape. */
static void write_item(const struct exporter *exporter, redoubt_bytes item)
{
    static const char digits[] = "0123456789abcdef";
    const uint8_t *data = item.data;
    bool print = exporter->options->print;
    char piece[4096];
    size_t size = 0;
    piece[size++] = ' ';
    for (size_t i = 0; i < item.size; i++) {
        if (print && data[i] >= ' ' && data[i] <= '~' && data[i] != '\\') {
            piece[size++] = (char)data[i];
        } else {
            if (print)
                piece[size++] = '\\';
            piece[size++] = digits[data[i] >> 4];
            piece[size++] = digits[data[i] & 15];
        }
        if (size + 4 > sizeof piece) {
            fwrite(piece, 1, size, exporter->out);
            size = 0;
        }
    }
    piece[size++] = '\n';
    fwrite(piece, 1, size, exporter->out);
}

/* db_load decodes escapes in a name and mdb_load does not, so there are as few as can be. */
static int write_name(const struct exporter *exporter, const char *table, redoubt_error *error)
{
    bool lmdb = exporter->options->lmdb;
    fputs("database=", exporter->out);
    for (redoubt_bytes rest = redoubt_string(table); rest.size;) {
        const uint8_t *at = rest.data;
        size_t size = *at == '\\' && !lmdb ? 0 : escape_printable(rest);
        if (!size && lmdb)
            return error_set(error, REDOUBT_INVALID,
                             "mdb_load cannot read the name of table \"%s\": export that table "
                             "alone with --unnamed",
                             table);
        if (size)
            fwrite(at, 1, size, exporter->out);
        else
            fprintf(exporter->out, "\\%02x", *at);
        rest = bytes_of(at + MAX(size, 1), rest.size - MAX(size, 1));
    }
    fputc('\n', exporter->out);
    return REDOUBT_OK;
}

static int write_header(const struct exporter *exporter, const char *table, redoubt_error *error)
{
    const struct export_options *options = exporter->options;
    if (options->unnamed && exporter->totals->tables > 1)
        return error_set(error, REDOUBT_INVALID,
                         "only one table can go unnamed: choose it with --table");
    if (!exporter->out)
        return REDOUBT_OK;
    fprintf(exporter->out, "VERSION=3\nformat=%s\n", options->print ? "print" : "bytevalue");
    if (!options->unnamed)
        TRY(write_name(exporter, table, error));
    fputs("type=btree\n", exporter->out);
    if (options->lmdb)
        fprintf(exporter->out, "mapsize=%" PRIu64 "\nmaxreaders=126\n", exporter->map_size);
    fputs("HEADER=END\n", exporter->out);
    return REDOUBT_OK;
}

static int end_section(const struct exporter *exporter, redoubt_error *error)
{
    if (exporter->out && (fputs("DATA=END\n", exporter->out) == EOF || fflush(exporter->out) != 0 ||
                          ferror(exporter->out)))
        return error_system(error, errno, "cannot write the output");
    return REDOUBT_OK;
}

static int export_table(const struct exporter *exporter, const char *table, redoubt_error *error)
{
    redoubt_cursor *cursor;
    TRY(redoubt_cursor_open(exporter->txn, table, &cursor, error));
    exporter->totals->tables++;
    int status = write_header(exporter, table, error);
    redoubt_bytes key, value;
    bool reads_pairs = exporter->out || exporter->options->lmdb;
    while (reads_pairs && !status && !(status = redoubt_cursor_next(cursor, &key, &value, error))) {
        transfer_count(exporter->totals, key, value);
        if (!exporter->out)
            continue;
        write_item(exporter, key);
        write_item(exporter, value);
        if (ferror(exporter->out))
            status = error_system(error, errno, "cannot write the output");
    }
    redoubt_cursor_close(cursor);
    return status && status != REDOUBT_NOT_FOUND ? status : end_section(exporter, error);
}

static int export_tables(const struct exporter *exporter, redoubt_error *error)
{
    const struct export_options *options = exporter->options;
    for (size_t i = 0; i < options->table_count; i++)
        TRY(export_table(exporter, options->tables[i], error));
    for (char name[REDOUBT_MAX_TABLE_NAME_SIZE + 1] = ""; !options->table_count;) {
        const char *next;
        int status = redoubt_table_next(exporter->txn, *name ? name : NULL, &next, error);
        if (status == REDOUBT_NOT_FOUND)
            break;
        TRY(status);
        snprintf(name, sizeof name, "%s", next);
        TRY(export_table(exporter, name, error));
    }
    if (exporter->totals->tables)
        return REDOUBT_OK;
    /* An empty file would look like a failed export. */
    TRY(write_header(exporter, "main", error));
    return end_section(exporter, error);
}

int transfer_export(redoubt_db *db, const struct export_options *options, FILE *out,
                    struct transfer_totals *totals, redoubt_error *error)
{
    /* A dry run finds a wrong name before anything is written, and sizes LMDB's map. */
    struct transfer_totals sizes = {0};
    struct exporter exporter = {.options = options, .totals = &sizes};
    TRY(redoubt_begin(db, REDOUBT_READ_ONLY, &exporter.txn, error));
    int status = export_tables(&exporter, error);
    /* Pages may be under half full, and a value of just over half a page takes a whole one. */
    uint64_t needed = 4 * (sizes.bytes + 16 * sizes.pairs) + 64 * KIB * sizes.tables;
    exporter = (struct exporter){exporter.txn, options, out, (needed / MIB + 16) * MIB, totals};
    if (!status)
        status = export_tables(&exporter, error);
    redoubt_abort(exporter.txn, NULL);
    return status;
}
