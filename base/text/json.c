#include "base/text/json.h"

#include <inttypes.h>
#include <math.h>

#include "base/text/escape.h"

static void begin_value(struct json *json, const char *name)
{
    if (json->comma)
        fputc(',', json->out);
    json->comma = true;
    if (name) {
        escape_json(json->out, bytes_of(name, strlen(name)));
        fputc(':', json->out);
    }
}

static void begin_nested(struct json *json, const char *name, char bracket)
{
    begin_value(json, name);
    fputc(bracket, json->out);
    json->depth++;
    json->comma = false;
}

static void end_nested(struct json *json, char bracket)
{
    fputc(bracket, json->out);
    json->comma = --json->depth > 0;
    if (json->depth == 0)
        fputc('\n', json->out);
}

void json_begin_object(struct json *json, const char *name)
{
    begin_nested(json, name, '{');
}

void json_end_object(struct json *json)
{
    end_nested(json, '}');
}

void json_begin_array(struct json *json, const char *name)
{
    begin_nested(json, name, '[');
}

void json_end_array(struct json *json)
{
    end_nested(json, ']');
}

void json_put_uint(struct json *json, const char *name, uint64_t value)
{
    begin_value(json, name);
    fprintf(json->out, "%" PRIu64, value);
}

void json_put_int(struct json *json, const char *name, int64_t value)
{
    begin_value(json, name);
    fprintf(json->out, "%" PRId64, value);
}

void json_put_real(struct json *json, const char *name, double value)
{
    begin_value(json, name);
    if (isfinite(value))
        fprintf(json->out, "%.3f", value);
    else
        fputs("null", json->out);
}

void json_put_bool(struct json *json, const char *name, bool value)
{
    begin_value(json, name);
    fputs(value ? "true" : "false", json->out);
}

void json_put_text(struct json *json, const char *name, const char *text)
{
    begin_value(json, name);
    if (text)
        escape_json(json->out, bytes_of(text, strlen(text)));
    else
        fputs("null", json->out);
}

void json_put_hex(struct json *json, const char *name, redoubt_bytes bytes)
{
    const uint8_t *data = bytes.data;
    begin_value(json, name);
    fputc('"', json->out);
    for (size_t i = 0; i < bytes.size; i++) {
        fputc("0123456789abcdef"[data[i] >> 4], json -> out);
        fputc("0123456789abcdef"[data[i] & 15], json -> out);
    }
    fputc('"', json->out);
}

void json_put_bytes(struct json *json, const char *name, redoubt_bytes bytes)
{
    begin_value(json, name);
    escape_json(json->out, bytes);
    if (name && !escape_is_utf8(bytes)) {
        char hex_name[64];
        snprintf(hex_name, sizeof hex_name, "%s_hex", name);
        json_put_hex(json, hex_name, bytes);
    }
}
