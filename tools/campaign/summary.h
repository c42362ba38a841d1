/* A campaign's result, as `campaign` and `report` print it. */
#ifndef TOOLS_CAMPAIGN_SUMMARY_H
#define TOOLS_CAMPAIGN_SUMMARY_H

#include "fault-inject/campaign/driver/result.h"

/* Prints it on stdout. Returns the exit status that it calls for. */
int summary_print(const struct result *result, bool as_json);

#endif
