#include "fault-inject/disk/must.h"

#include <errno.h>
#include <stdio.h>

_Noreturn void must_give_up(const char *what)
{
    fprintf(stderr, "redoubt: %s: %s\n", what, strerror(errno));
    exit(3);
}
