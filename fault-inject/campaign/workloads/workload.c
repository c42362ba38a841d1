#include "fault-inject/campaign/workloads/workload.h"

#define WORKLOAD(id, name) extern const struct workload id##_workload;
#include "fault-inject/campaign/workloads/workloads.def"
#undef WORKLOAD

const struct workload *const workloads[] = {
#define WORKLOAD(id, name) &id##_workload,
#include "fault-inject/campaign/workloads/workloads.def"
#undef WORKLOAD
    NULL,
};

const char *const workload_names[] = {
#define WORKLOAD(id, name) name,
#include "fault-inject/campaign/workloads/workloads.def"
#undef WORKLOAD
    NULL,
};
