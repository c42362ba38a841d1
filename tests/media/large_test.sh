#!/usr/bin/env bash
# The drill of bench/media/run.sh, on a database larger than the memory allowed.
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

test_a_database_dumped_under_load_comes_back_in_bounded_memory() {
    needs /usr/bin/time
    grep -qaE '__(asan|tsan)_init' "$REDOUBT" && skip "a sanitizer's memory is not ours"
    exits 0 env CACHE=4M "$REDOUBT_SOURCE/bench/media/run.sh" "$REDOUBT_BUILD" 96
    has out '^All [0-9]+ acknowledged commits are back'
    awk -F '|' '/^\| `/ { rows++; over += $5 > 4 + 64 } END { exit rows != 5 || over }' out ||
        fail "a command took more than its cache plus 64 MiB: $(cat out)"
}

run_tests
