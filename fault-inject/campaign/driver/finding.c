#include "fault-inject/campaign/driver/finding.h"

#include "fault-inject/campaign/plan/fields.h"

void finding_write(struct json *json, const void *finding_file)
{
    const struct finding_file *file = finding_file;
    const struct violation *violation = file->violation;
    json_begin_object(json, NULL);
    json_put_text(json, "kind", FINDING_KIND);
    json_put_uint(json, "format", 1);
    json_put_text(json, "release", REDOUBT_RELEASE);
    json_put_uint(json, "seed", file->seed);
    json_put_uint(json, "run", file->run);
    json_put_uint(json, "violations", violation->check[0] != 0);
    json_put_text(json, "check", violation->check);
    json_put_text(json, "message", violation->message);
    json_put_uint(json, "txn", violation->txn);
    json_put_uint(json, "round", violation->round);
    plan_write(file->plan, json, "plan");
    story_write(file->story, json, "story");
    json_end_object(json);
}

int finding_read(const struct json_t *object, struct finding_file *file, struct plan *plan,
                 struct violation *violation, redoubt_error *error)
{
    const char *check = "", *message = "";
    const json_t *member;
    *file = (struct finding_file){.violation = violation, .plan = plan};
    *violation = (struct violation){0};
    TRY(fields_check_kind(object, FINDING_KIND, error));
    TRY(field_u64(object, "seed", 0, INT64_MAX, &file->seed, error));
    TRY(field_u64(object, "run", 0, INT64_MAX, &file->run, error));
    TRY(field_text(object, "check", &check, error));
    TRY(field_text(object, "message", &message, error));
    snprintf(violation->check, sizeof violation->check, "%s", check);
    snprintf(violation->message, sizeof violation->message, "%s", message);
    TRY(field_object(object, "plan", &member, error));
    return plan_read(plan, member, error);
}
