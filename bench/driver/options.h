/* The command line of a driver. */
#ifndef BENCH_DRIVER_OPTIONS_H
#define BENCH_DRIVER_OPTIONS_H

#include "bench/driver/clients.h"

enum action {
    ACTION_LOAD,
    ACTION_RUN,
    ACTION_CRASH,
    ACTION_RESTART
};

struct options {
    enum action action;
    struct store_config store;
    struct workload workload;
    struct clients_config clients;
};

/* Ends the process after --help, and with status 2 after a mistake. */
void options_parse(int argc, char **argv, struct options *options);

#endif
