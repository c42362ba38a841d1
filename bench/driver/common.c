#include "bench/driver/common.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

void die(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    flockfile(stderr);
    fprintf(stderr, "%s: ", program_invocation_short_name);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    _exit(1);
}

void *allocate(size_t count, size_t size)
{
    void *memory = calloc(count, size);
    if (!memory)
        die("out of memory");
    return memory;
}

uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND_NS + (uint64_t)now.tv_nsec;
}

void print_metric(const char *name, double value)
{
    printf("%s %.4f\n", name, value);
}

void create_zeroed_file(const char *path, uint64_t size)
{
    /* A page at a time: larger writes leave large folios, which slow small overwrites down. */
    static const char zeros[4096];
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (fd < 0)
        die("cannot create %s: %s", path, strerror(errno));
    for (uint64_t done = 0; done < size; done += sizeof zeros)
        if (write(fd, zeros, sizeof zeros) != sizeof zeros)
            die("cannot fill %s: %s", path, strerror(errno));
    if (fsync(fd) || close(fd))
        die("cannot sync %s: %s", path, strerror(errno));
}
