/*
 * An env that reads the real files and changes none of them. What is written goes to an unnamed
 * scratch file, and what is created, renamed or removed is only remembered. A whole restart can run
 * on it. Memory grows by some 40 bytes for each 4 KiB block written.
 */
#ifndef VERIFY_OVERLAY_H
#define VERIFY_OVERLAY_H

#include "base/env/env.h"

/* Free it with env_destroy(). The scratch file is made in $TMPDIR when it is first needed. */
int overlay_new(struct env **env, redoubt_error *error);

#endif
