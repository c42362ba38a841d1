/* The story in a campaign's finding file, as a picture and as a table. */
#ifndef TOOLS_REPORT_STORY_H
#define TOOLS_REPORT_STORY_H

#include <stdio.h>

#include "tools/report/member.h"

void story_draw(FILE *out, const json_t *finding);
void story_tabulate(FILE *out, const json_t *finding);

#endif
