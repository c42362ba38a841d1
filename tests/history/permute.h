/* For the brute-force judges. */
#ifndef TESTS_HISTORY_PERMUTE_H
#define TESTS_HISTORY_PERMUTE_H

#include <stdbool.h>

/* Fills `order` with permutation `number` of 0 to count - 1. False when there are no more. */
static inline bool nth_permutation(int number, int *order, int count)
{
    for (int i = 0; i < count; i++) {
        int other = number % (i + 1);
        number /= i + 1;
        order[i] = i;
        order[i] = order[other];
        order[other] = i;
    }
    return number == 0;
}

#endif
