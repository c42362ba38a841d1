/* Reading JSON that anyone may have written. Each failure is REDOUBT_INVALID and names the field.
 */
#ifndef FAULT_INJECT_CAMPAIGN_PLAN_FIELDS_H
#define FAULT_INJECT_CAMPAIGN_PLAN_FIELDS_H

#include <jansson.h>
#include <stdbool.h>

#include "base/error.h"

#define FIELDS_MAX_FILE_SIZE (32 << 20)
#define FIELDS_MAX_VALUES 4000000 /* "{}," takes 80 times its size in memory */

/* A file that holds one object. The caller releases it with json_decref(). */
int fields_load(const char *path, json_t **object, redoubt_error *error);

/* Checks "kind", and that "format" is 1; a later one is REDOUBT_NEWER_FORMAT. */
int fields_check_kind(const json_t *object, const char *kind, redoubt_error *error);

/* These leave the target alone if the field is missing. */
int field_u64(const json_t *object, const char *name, uint64_t least, uint64_t most,
              uint64_t *value, redoubt_error *error);
int field_u32(const json_t *object, const char *name, uint32_t least, uint32_t most,
              uint32_t *value, redoubt_error *error);
int field_bool(const json_t *object, const char *name, bool *value, redoubt_error *error);
int field_text(const json_t *object, const char *name, const char **text, redoubt_error *error);
int field_choice(const json_t *object, const char *name, const char *const *choices, int *index,
                 redoubt_error *error);

/* An array of at most `most` objects. A missing one gives NULL, which jansson takes as empty. */
int field_objects(const json_t *object, const char *name, size_t most, const json_t **array,
                  redoubt_error *error);
/* An object that must be there. */
int field_object(const json_t *object, const char *name, const json_t **member,
                 redoubt_error *error);

#endif
