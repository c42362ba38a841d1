/*
 * Folds the typography of a schedule into plain text, so that the parser sees one spelling:
 * subscript digits, LaTeX, HTML subscripts, arrows, odd spaces and comments.
 */
#ifndef VERIFY_HISTORY_SCHEDULE_SPELLING_H
#define VERIFY_HISTORY_SCHEDULE_SPELLING_H

#include "base/vector.h"

/* Fills `plain`, and ends it with a NUL that is not counted. False when memory runs out. */
bool spelling_fold(redoubt_bytes text, struct blob *plain);

/* The offset in `text` of what became byte `offset` of the plain text. */
size_t spelling_origin(redoubt_bytes text, size_t offset);

#endif
