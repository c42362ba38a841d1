/*
 * A streaming JSON writer: one line per top-level value. `name` is the member's name inside an
 * object, and NULL elsewhere. Start with `struct json json = {.out = stdout};`.
 */
#ifndef BASE_TEXT_JSON_H
#define BASE_TEXT_JSON_H

#include <stdio.h>

#include "base/bytes.h"

struct json {
    FILE *out;
    unsigned depth;
    bool comma;
};

void json_begin_object(struct json *json, const char *name);
void json_end_object(struct json *json);
void json_begin_array(struct json *json, const char *name);
void json_end_array(struct json *json);
void json_put_uint(struct json *json, const char *name, uint64_t value);
void json_put_int(struct json *json, const char *name, int64_t value);
void json_put_real(struct json *json, const char *name, double value);
void json_put_bool(struct json *json, const char *name, bool value);
void json_put_text(struct json *json, const char *name, const char *text); /* NULL: null */
void json_put_hex(struct json *json, const char *name, redoubt_bytes bytes);

/* A string. If that cannot hold the bytes exactly, a member "NAME_hex" follows that does. */
void json_put_bytes(struct json *json, const char *name, redoubt_bytes bytes);

#endif
