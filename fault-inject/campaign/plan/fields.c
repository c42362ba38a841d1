#include "fault-inject/campaign/plan/fields.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "base/text/units.h"

struct bounded_file {
    FILE *file;
    size_t taken;
    size_t values; /* commas and opening brackets, so no fewer than there are */
    int read_errno;
};

static bool is_within_limits(const struct bounded_file *in)
{
    return in->taken <= FIELDS_MAX_FILE_SIZE && in->values <= FIELDS_MAX_VALUES;
}

static size_t read_some(void *buffer, size_t size, void *context)
{
    struct bounded_file *in = context;
    size_t got = fread(buffer, 1, size, in->file);
    in->taken += got;
    for (const char *at = buffer, *end = at + got; at < end; at++)
        in->values += *at == ',' || *at == '[' || *at == '{';
    if (ferror(in->file))
        in->read_errno = errno;
    return in->read_errno || !is_within_limits(in) ? (size_t)-1 : got;
}

int fields_load(const char *path, json_t **object, redoubt_error *error)
{
    *object = NULL;
    struct bounded_file in = {fopen(path, "re")};
    if (!in.file)
        return error_set(error, REDOUBT_INVALID, "cannot open %s: %s", path, strerror(errno));
    /* Some editors add a byte-order mark. */
    int first = getc(in.file);
    if (first != 0xef || getc(in.file) != 0xbb || getc(in.file) != 0xbf)
        ungetc(first, in.file);
    json_error_t problem;
    json_t *loaded = json_load_callback(read_some, &in, JSON_REJECT_DUPLICATES, &problem);
    fclose(in.file);
    if (json_is_object(loaded) && is_within_limits(&in)) {
        *object = loaded;
        return REDOUBT_OK;
    }
    bool parsed = loaded != NULL;
    json_decref(loaded);
    if (in.read_errno)
        return error_set(error, REDOUBT_INVALID, "cannot read %s: %s", path,
                         strerror(in.read_errno));
    if (in.taken > FIELDS_MAX_FILE_SIZE)
        return error_set(error, REDOUBT_LIMIT, "%s is larger than %d MiB", path,
                         FIELDS_MAX_FILE_SIZE >> 20);
    if (in.values > FIELDS_MAX_VALUES)
        return error_set(error, REDOUBT_LIMIT, "%s holds more than %d values", path,
                         FIELDS_MAX_VALUES);
    if (parsed)
        return error_set(error, REDOUBT_INVALID, "%s does not hold a JSON object", path);
    return error_set(error, REDOUBT_INVALID, "%s:%d:%d: not JSON: %s", path, problem.line,
                     problem.column, problem.text);
}

int fields_check_kind(const json_t *object, const char *kind, redoubt_error *error)
{
    const char *found = "";
    uint64_t format = 0;
    TRY(field_text(object, "kind", &found, error));
    if (strcmp(found, kind) != 0)
        return error_set(error, REDOUBT_INVALID, "its \"kind\" is \"%.40s\", not \"%s\"", found,
                         kind);
    TRY(field_u64(object, "format", 1, INT64_MAX, &format, error));
    if (format == 0)
        return error_set(error, REDOUBT_INVALID, "\"format\" is missing");
    if (format > 1)
        return error_set(error, REDOUBT_NEWER_FORMAT,
                         "it has format %" PRIu64 ", which needs a later release", format);
    return REDOUBT_OK;
}

int field_u64(const json_t *object, const char *name, uint64_t least, uint64_t most,
              uint64_t *value, redoubt_error *error)
{
    const json_t *field = json_object_get(object, name);
    if (!field)
        return REDOUBT_OK;
    json_int_t number = json_integer_value(field);
    if (!json_is_integer(field) || number < 0 || (uint64_t)number < least ||
        (uint64_t)number > most)
        return error_set(error, REDOUBT_INVALID,
                         "\"%.60s\" must be a whole number from %" PRIu64 " to %" PRIu64, name,
                         least, most);
    *value = (uint64_t)number;
    return REDOUBT_OK;
}

int field_u32(const json_t *object, const char *name, uint32_t least, uint32_t most,
              uint32_t *value, redoubt_error *error)
{
    uint64_t wide = *value;
    TRY(field_u64(object, name, least, most, &wide, error));
    *value = (uint32_t)wide;
    return REDOUBT_OK;
}

int field_bool(const json_t *object, const char *name, bool *value, redoubt_error *error)
{
    const json_t *field = json_object_get(object, name);
    if (field && !json_is_boolean(field))
        return error_set(error, REDOUBT_INVALID, "\"%s\" must be true or false", name);
    if (field)
        *value = json_is_true(field);
    return REDOUBT_OK;
}

int field_text(const json_t *object, const char *name, const char **text, redoubt_error *error)
{
    const json_t *field = json_object_get(object, name);
    if (field && !json_is_string(field))
        return error_set(error, REDOUBT_INVALID, "\"%s\" must be a string", name);
    if (field)
        *text = json_string_value(field);
    return REDOUBT_OK;
}

int field_choice(const json_t *object, const char *name, const char *const *choices, int *index,
                 redoubt_error *error)
{
    const char *text = NULL;
    TRY(field_text(object, name, &text, error));
    int status = text ? units_parse_choice(text, choices, index, error) : REDOUBT_OK;
    if (status != REDOUBT_OK)
        error_prefix(error, "\"%s\"", name);
    return status;
}

int field_objects(const json_t *object, const char *name, size_t most, const json_t **array,
                  redoubt_error *error)
{
    *array = json_object_get(object, name);
    bool valid = !*array || (json_is_array(*array) && json_array_size(*array) <= most);
    for (size_t i = 0; valid && i < json_array_size(*array); i++)
        valid = json_is_object(json_array_get(*array, i));
    return valid ? REDOUBT_OK
                 : error_set(error, REDOUBT_INVALID, "\"%s\" must be a list of at most %zu objects",
                             name, most);
}

int field_object(const json_t *object, const char *name, const json_t **member,
                 redoubt_error *error)
{
    *member = json_object_get(object, name);
    return json_is_object(*member)
               ? REDOUBT_OK
               : error_set(error, REDOUBT_INVALID, "\"%s\" must be an object", name);
}
