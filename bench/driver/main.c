/* A driver measures one engine once, in a process of its own. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "bench/driver/options.h"
#include "bench/driver/table.h"

#define CRASH_WINDOW 4096

static double in_units(uint64_t amount, uint64_t unit)
{
    return (double)amount / (double)unit;
}

static double cpu_time_us(void)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return (double)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * 1e6 +
           (double)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec);
}

/* Not getrusage(), whose peak starts at that of the process before exec. */
static void print_peak_memory(void)
{
    static const char label[] = "VmHWM:";
    char line[256];
    FILE *status = fopen("/proc/self/status", "re");
    if (!status)
        die("cannot read /proc/self/status");
    while (fgets(line, sizeof line, status))
        if (!strncmp(line, label, strlen(label)))
            print_metric("peak_mib", strtod(line + strlen(label), NULL) / 1024);
    fclose(status);
}

static void print_result(const struct workload *workload, const struct clients_result *result)
{
    double rate = (double)result->total_commits / in_units(result->elapsed_ns, SECOND_NS);
    print_metric("rate", rate);
    if (workload->kind == WORKLOAD_READ || workload->kind == WORKLOAD_SCAN)
        print_metric("pair_rate", rate * (workload->kind == WORKLOAD_READ ? TXN_KEYS : SCAN_PAIRS));
    print_metric("commits", (double)result->total_commits);
    print_metric("retries_percent", 100 * in_units(result->conflicts, result->total_commits));
    print_metric("p50_us", in_units(latency_quantile_ns(&result->latency, 0.5), MICROSECOND_NS));
    print_metric("p99_us", in_units(latency_quantile_ns(&result->latency, 0.99), MICROSECOND_NS));
}

static void verify_and_close(struct store *store, const struct options *options,
                             const uint64_t *commits)
{
    /* First, so that the check is in none of the figures. */
    print_peak_memory();
    if (store_type.print_metrics)
        store_type.print_metrics(store);
    table_verify(store, &options->workload, commits, options->clients.threads);
    store_type.close(store);
}

static void load(struct options *options)
{
    options->store.create = true;
    struct store *store = store_type.open(&options->store);
    table_load(store, &options->workload);
    if (store_type.settle)
        store_type.settle(store);
    store_type.close(store);
}

static void run(struct options *options)
{
    struct clients_result result;
    options->store.only_reads = workload_first_written(&options->workload) == TXN_KEYS;
    options->store.counts_log = !options->store.checkpoints && store_type.log_bytes;
    struct store *store = store_type.open(&options->store);
    table_warm(store, &options->workload);
    uint64_t log_bytes = options->store.counts_log ? store_type.log_bytes(store) : 0;
    double cpu_us = cpu_time_us();
    clients_run(store, &options->workload, &options->clients, &result);
    print_metric("cpu_us", (cpu_time_us() - cpu_us) / (double)result.total_commits);
    print_result(&options->workload, &result);
    if (options->store.counts_log)
        print_metric("log_bytes",
                     in_units(store_type.log_bytes(store) - log_bytes, result.total_commits));
    verify_and_close(store, options, result.commits);
}

/* Every commit is durable at the end, by the quickest way that the engine has. */
static void crash(struct options *options)
{
    struct clients_result result;
    options->store.sync = !store_type.sync_log;
    options->clients.window = store_type.commit_async ? CRASH_WINDOW : 0;
    struct store *store = store_type.open(&options->store);
    clients_run(store, &options->workload, &options->clients, &result);
    if (store_type.sync_log)
        store_type.sync_log(store);
    raise(SIGKILL);
}

static void restart(struct options *options)
{
    uint64_t commits[MAX_THREADS] = {options->clients.transactions + 1};
    struct stamp next = {.sequence = options->clients.transactions, .writer = 1};
    uint64_t start_ns = now_ns();
    struct store *store = store_type.open(&options->store);
    uint64_t open_ns = now_ns();
    struct session *session = store_type.connect(store);
    while (!workload_attempt(&options->workload, session, next) || !store_type.commit(session))
        continue;
    uint64_t commit_ns = now_ns(), recovered_ns = open_ns;
    if (store_type.await_recovery) {
        store_type.await_recovery(store);
        recovered_ns = now_ns();
    }
    store_type.disconnect(session);
    print_metric("open_ms", in_units(open_ns - start_ns, MILLISECOND_NS));
    print_metric("first_commit_ms", in_units(commit_ns - start_ns, MILLISECOND_NS));
    print_metric("recovered_ms", in_units(recovered_ns - start_ns, MILLISECOND_NS));
    verify_and_close(store, options, commits);
}

int main(int argc, char **argv)
{
    static void (*const actions[])(struct options *) = {
        [ACTION_LOAD] = load,
        [ACTION_RUN] = run,
        [ACTION_CRASH] = crash,
        [ACTION_RESTART] = restart,
    };
    struct options options;
    options_parse(argc, argv, &options);
    workload_prepare(&options.workload);
    actions[options.action](&options);
    return 0;
}
