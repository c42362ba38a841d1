/* The replay file: one JSON object with a plan, what is wrong with it, and its story. */
#ifndef FAULT_INJECT_CAMPAIGN_DRIVER_FINDING_H
#define FAULT_INJECT_CAMPAIGN_DRIVER_FINDING_H

#include "fault-inject/campaign/driver/result.h"

#define FINDING_KIND "campaign-finding"

struct finding_file {
    uint64_t seed, run;
    const struct violation *violation; /* its check is empty if a replay found nothing wrong */
    const struct plan *plan;
    const struct story *story;
};

void finding_write(struct json *json, const void *finding_file);

/* Takes the plan, and the violation that the file claims. */
int finding_read(const struct json_t *object, struct finding_file *file, struct plan *plan,
                 struct violation *violation, redoubt_error *error);

#endif
