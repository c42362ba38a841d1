#include "fault-inject/campaign/run/tally.h"

const char *const counter_names[COUNTER_COUNT] = {
#define COUNTER(id, name) name,
#include "fault-inject/campaign/run/counters.def"
#undef COUNTER
};

const char *tally_site_name(unsigned site)
{
    return site == SITE_ELSEWHERE ? "elsewhere" : sim_site_name(site);
}

static void add_all(uint64_t *sums, const uint64_t *parts, size_t count)
{
    for (size_t i = 0; i < count; i++)
        sums[i] += parts[i];
}

void tally_add(struct tally *sum, const struct tally *part)
{
    sum->runs += part->runs;
    sum->violations += part->violations;
    sum->digest += part->digest;
    sum->crashes += part->crashes;
    add_all(sum->counters, part->counters, COUNT_OF(sum->counters));
    add_all(sum->reached, part->reached, COUNT_OF(sum->reached));
    add_all(sum->crashed, part->crashed, COUNT_OF(sum->crashed));
}
