/* Prints the verdicts of `redoubt history` on stdout. */
#ifndef TOOLS_HISTORY_RENDER_H
#define TOOLS_HISTORY_RENDER_H

#include "verify/history/input.h"

void render_schedule_text(const struct schedule_report *report);
void render_schedule_json(const struct schedule *schedule, const struct schedule_report *report);

void render_history_text(enum history_model model, const struct history_report *report);
void render_history_json(enum history_model model, const struct history_report *report);
void render_history_dot(const struct history_report *report);

#endif
