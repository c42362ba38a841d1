/* A plan as JSON. What is missing on reading has its plain value, so knobs can be added. */
#include "base/map.h"
#include "fault-inject/campaign/plan/fields.h"
#include "fault-inject/campaign/workloads/workload.h"

static void write_knobs(struct json *json, const struct knob *knobs, const uint64_t *values,
                        size_t count)
{
    json_begin_object(json, "knobs");
    for (size_t i = 0; i < count; i++) {
        if (knobs[i].choices)
            json_put_text(json, knobs[i].name, knobs[i].choices[values[i]]);
        else
            json_put_uint(json, knobs[i].name, values[i]);
    }
    json_end_object(json);
}

static void write_nonzero(struct json *json, const char *name, uint32_t value)
{
    if (value)
        json_put_uint(json, name, value);
}

static void write_site(struct json *json, const char *name, int site)
{
    if (site != ANY_SITE)
        json_put_text(json, name, sim_site_name((unsigned)site));
}

static void write_txn(struct json *json, const struct plan_txn *txn)
{
    json_begin_object(json, NULL);
    json_put_uint(json, "name", txn->name);
    json_put_uint(json, "client", txn->client);
    json_put_text(json, "end", txn_end_names[txn->end]);
    json_put_bool(json, "linger", txn->linger);
    json_put_bool(json, "heuristic", txn->heuristic);
    write_nonzero(json, "flags", txn->flags);
    json_begin_array(json, "ops");
    for (size_t i = 0; i < txn->ops.count; i++) {
        const struct op *op = &txn->ops.items[i];
        json_begin_object(json, NULL);
        json_put_text(json, "op", op_names[op->kind]);
        write_nonzero(json, "table", op->table);
        write_nonzero(json, "key", op->key);
        write_nonzero(json, "count", op->count);
        write_nonzero(json, "size", op->size);
        write_nonzero(json, "style", op->style);
        json_end_object(json);
    }
    json_end_array(json);
    json_end_object(json);
}

static void write_round(struct json *json, const struct round *round)
{
    json_begin_object(json, NULL);
    json_put_uint(json, "seed", round->seed);
    write_site(json, "stall_site", round->stall_site);
    write_knobs(json, round_knobs, round->knobs, ROUND_KNOB_COUNT);
    json_begin_array(json, "transactions");
    for (size_t i = 0; i < round->txns.count; i++)
        write_txn(json, &round->txns.items[i]);
    json_end_array(json);
    json_begin_array(json, "faults");
    for (size_t i = 0; i < round->faults.count; i++) {
        const struct fault *fault = &round->faults.items[i];
        json_begin_object(json, NULL);
        json_put_text(json, "fault", fault_names[fault->kind]);
        write_nonzero(json, "after", fault->after);
        write_site(json, "site", fault->site);
        json_put_uint(json, "skip", fault->skip);
        json_put_bool(json, "lasting", fault->lasting);
        if (fault->at_scar)
            json_put_bool(json, "at_scar", true);
        if (fault->heals)
            json_put_bool(json, "heals", true);
        json_end_object(json);
    }
    json_end_array(json);
    json_end_object(json);
}

void plan_write(const struct plan *plan, struct json *json, const char *name)
{
    json_begin_object(json, name);
    json_put_text(json, "workload", plan->workload->name);
    json_put_text(json, "mode", plan_mode_names[plan->mode]);
    json_put_text(json, "model", disk_model_names[plan->model]);
    json_put_bool(json, "sync", plan->sync);
    write_knobs(json, plan_knobs, plan->knobs, KNOB_COUNT);
    json_begin_array(json, "rounds");
    for (size_t i = 0; i < plan->rounds.count; i++)
        write_round(json, &plan->rounds.items[i]);
    json_end_array(json);
    json_end_object(json);
}

struct reading {
    struct plan *plan;
    struct map names;
    uint64_t bytes;
    bool damaged;
    redoubt_error *error;
};

static int within(int status, const char *what, size_t index, redoubt_error *error)
{
    if (status != REDOUBT_OK)
        error_prefix(error, "%s %zu", what, index + 1);
    return status;
}

static int read_knob(const json_t *object, const struct knob *knob, uint64_t *value,
                     redoubt_error *error)
{
    if (knob->choices) {
        int choice = (int)*value;
        TRY(field_choice(object, knob->name, knob->choices, &choice, error));
        *value = (uint64_t)choice;
        return REDOUBT_OK;
    }
    TRY(field_u64(object, knob->name, knob->least, knob->most, value, error));
    if (knob->power_of_two && (*value & (*value - 1)))
        return error_set(error, REDOUBT_INVALID, "\"%s\" must be a power of two", knob->name);
    return REDOUBT_OK;
}

static int read_knobs(const json_t *owner, const struct knob *knobs, uint64_t *values, size_t count,
                      redoubt_error *error)
{
    const json_t *object;
    if (!json_object_get(owner, "knobs"))
        return REDOUBT_OK;
    TRY(field_object(owner, "knobs", &object, error));
    const char *name;
    json_t *unused;
    json_object_foreach((json_t *)object, name, unused)
    {
        size_t at = 0;
        while (at < count && strcmp(knobs[at].name, name) != 0)
            at++;
        if (at == count)
            return error_set(error, REDOUBT_INVALID, "this release has no knob \"%.60s\"", name);
        TRY(read_knob(object, &knobs[at], &values[at], error));
    }
    return REDOUBT_OK;
}

static int read_site(const json_t *object, const char *name, int *site, redoubt_error *error)
{
    const char *text = NULL;
    TRY(field_text(object, name, &text, error));
    *site = text ? sim_site_find(text) : ANY_SITE;
    if (text && *site < 0)
        return error_set(error, REDOUBT_INVALID, "this release has no site \"%.60s\"", text);
    return REDOUBT_OK;
}

static int read_kind(const json_t *object, const char *name, const char *const *choices, int *kind,
                     redoubt_error *error)
{
    *kind = -1;
    TRY(field_choice(object, name, choices, kind, error));
    return *kind < 0 ? error_set(error, REDOUBT_INVALID, "\"%s\" is missing", name) : REDOUBT_OK;
}

static int read_op(struct reading *in, const json_t *object, struct plan_txn *txn)
{
    struct op op = {0};
    int kind;
    TRY(read_kind(object, "op", op_names, &kind, in->error));
    op.kind = (enum op_kind)kind;
    TRY(field_u32(object, "table", 0, PLAN_MAX_TABLES - 1, &op.table, in->error));
    TRY(field_u32(object, "key", 0, PLAN_MAX_KEY, &op.key, in->error));
    TRY(field_u32(object, "count", 0, PLAN_MAX_COUNT, &op.count, in->error));
    TRY(field_u32(object, "size", 0, PLAN_MAX_SIZE, &op.size, in->error));
    TRY(field_u32(object, "style", 0, UINT32_MAX, &op.style, in->error));
    uint64_t repeats = op.kind == OP_TRANSFER ? 2 : MAX(op.count, 1);
    in->bytes += repeats * ((op.kind == OP_SCAN ? 0 : op.size) + 256);
    if (in->bytes > PLAN_MAX_BYTES)
        return error_set(in->error, REDOUBT_INVALID, "the plan moves more than %d MiB",
                         PLAN_MAX_BYTES >> 20);
    plan_add_op(txn, op);
    return REDOUBT_OK;
}

static int read_txn(struct reading *in, const json_t *object, struct round *round)
{
    struct plan_txn *txn = plan_add_txn(in->plan, round);
    int end = END_COMMIT;
    const json_t *ops;
    TRY(field_u32(object, "name", 1, 999999, &txn->name, in->error));
    if (map_find(&in->names, txn->name))
        return error_set(in->error, REDOUBT_INVALID, "two transactions are named %u", txn->name);
    if (in->names.count == PLAN_MAX_TXNS)
        return error_set(in->error, REDOUBT_INVALID, "more than %d transactions", PLAN_MAX_TXNS);
    if (!map_insert(&in->names, txn->name))
        return error_no_memory(in->error);
    in->plan->last_name = MAX(in->plan->last_name, txn->name);
    TRY(field_u32(object, "client", 0, PLAN_MAX_CLIENTS - 1, &txn->client, in->error));
    TRY(field_choice(object, "end", txn_end_names, &end, in->error));
    txn->end = (enum txn_end)end;
    TRY(field_bool(object, "linger", &txn->linger, in->error));
    TRY(field_bool(object, "heuristic", &txn->heuristic, in->error));
    TRY(field_u32(object, "flags", 0, REDOUBT_READ_ONLY | REDOUBT_SERIALIZABLE, &txn->flags,
                  in->error));
    if ((txn->flags & ~REDOUBT_READ_ONLY) > REDOUBT_SERIALIZABLE)
        return error_set(in->error, REDOUBT_INVALID, "\"flags\" has unknown bits");
    TRY(field_objects(object, "ops", 10000, &ops, in->error));
    for (size_t i = 0; i < json_array_size(ops); i++)
        TRY(within(read_op(in, json_array_get(ops, i), txn), "operation", i, in->error));
    return REDOUBT_OK;
}

static int read_fault(struct reading *in, const json_t *object, struct round *round)
{
    struct fault fault = {0};
    int kind;
    TRY(read_kind(object, "fault", fault_names, &kind, in->error));
    fault.kind = (enum fault_kind)kind;
    TRY(field_u32(object, "after", 0, AFTER_CLOSE, &fault.after, in->error));
    TRY(read_site(object, "site", &fault.site, in->error));
    TRY(field_u32(object, "skip", 0, UINT32_MAX, &fault.skip, in->error));
    TRY(field_bool(object, "lasting", &fault.lasting, in->error));
    TRY(field_bool(object, "at_scar", &fault.at_scar, in->error));
    TRY(field_bool(object, "heals", &fault.heals, in->error));
    if (fault_is_damage(fault.kind) && in->damaged)
        return error_set(in->error, REDOUBT_INVALID, "a plan may damage the disk only once");
    in->damaged |= fault_is_damage(fault.kind);
    plan_add_fault(round, fault);
    return REDOUBT_OK;
}

static int read_round(struct reading *in, const json_t *object)
{
    struct round *round = plan_add_round(in->plan);
    const json_t *txns, *faults;
    TRY(field_u32(object, "seed", 0, UINT32_MAX, &round->seed, in->error));
    TRY(read_site(object, "stall_site", &round->stall_site, in->error));
    TRY(read_knobs(object, round_knobs, round->knobs, ROUND_KNOB_COUNT, in->error));
    TRY(field_objects(object, "transactions", PLAN_MAX_TXNS, &txns, in->error));
    for (size_t i = 0; i < json_array_size(txns); i++)
        TRY(within(read_txn(in, json_array_get(txns, i), round), "transaction", i, in->error));
    TRY(field_objects(object, "faults", PLAN_MAX_FAULTS, &faults, in->error));
    for (size_t i = 0; i < json_array_size(faults); i++)
        TRY(within(read_fault(in, json_array_get(faults, i), round), "fault", i, in->error));
    return REDOUBT_OK;
}

static int read_plan(struct reading *in, const json_t *object)
{
    struct plan *plan = in->plan;
    int workload, mode = MODE_SIM, model = DISK_HOSTILE;
    const json_t *rounds;
    TRY(read_kind(object, "workload", workload_names, &workload, in->error));
    TRY(field_choice(object, "mode", plan_mode_names, &mode, in->error));
    TRY(field_choice(object, "model", disk_model_names, &model, in->error));
    plan->workload = workloads[workload];
    plan->mode = (enum plan_mode)mode;
    plan->model = (enum disk_model)model;
    if (plan->mode == MODE_KILL && plan->workload->execute)
        return error_set(in->error, REDOUBT_INVALID, "the workload %s runs only in the simulator",
                         plan->workload->name);
    TRY(field_bool(object, "sync", &plan->sync, in->error));
    TRY(read_knobs(object, plan_knobs, plan->knobs, KNOB_COUNT, in->error));
    TRY(field_objects(object, "rounds", PLAN_MAX_ROUNDS, &rounds, in->error));
    for (size_t i = 0; i < json_array_size(rounds); i++)
        TRY(within(read_round(in, json_array_get(rounds, i)), "round", i, in->error));
    return REDOUBT_OK;
}

int plan_read(struct plan *plan, const struct json_t *object, redoubt_error *error)
{
    struct reading in = {.plan = plan, .names = map_of(NULL, 1), .error = error};
    plan_init(plan);
    int status = read_plan(&in, object);
    map_free(&in.names);
    if (status != REDOUBT_OK)
        plan_free(plan);
    return status;
}
