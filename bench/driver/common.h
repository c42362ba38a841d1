/* What the measuring programs share: the clock, their output and their way to give up. */
#ifndef BENCH_DRIVER_COMMON_H
#define BENCH_DRIVER_COMMON_H

#include "base/text/units.h"

/* A run that went wrong has no figure, so every failure ends the process, with status 1. */
_Noreturn void die(const char *format, ...) PRINTF_LIKE(1, 2);

/* Zeroed, or the process ends. */
void *allocate(size_t count, size_t size);

uint64_t now_ns(void);

/* Prints "name value" on stdout, which bench/run collects. */
void print_metric(const char *name, double value);

/* Creates a file of real zeros, and syncs it. */
void create_zeroed_file(const char *path, uint64_t size);

#endif
