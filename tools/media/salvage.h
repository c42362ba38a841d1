/* The part of `recover --salvage` that comes between a refused restart and the next. */
#ifndef TOOLS_MEDIA_SALVAGE_H
#define TOOLS_MEDIA_SALVAGE_H

#include "tools/media/common.h"

/* *error holds restart's refusal, and keeps it if the damage is not in the log. */
int salvage_run(struct media_run *run, const char *path, redoubt_error *error);

/* What it gave up: as text, or as the member "salvage", which is null if there was none. */
void salvage_print(const struct media_run *run);
void salvage_put(struct json *json, const struct media_run *run);

#endif
