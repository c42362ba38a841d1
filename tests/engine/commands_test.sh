#!/usr/bin/env bash
# recover and verify, on the stock example.
# shellcheck source=../support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

crash_shop() {
    exits 137 redoubt exec shop "$REDOUBT_SOURCE/examples/stock/crash.txt"
}

fingerprint() {
    find shop -type f -printf '%p %T@ ' -exec cksum {} \; | sort
}

flip() {
    printf '\xa5\x5a' | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

test_recover_tells_what_it_redid_and_undid() {
    crash_shop
    exits 0 redoubt recover shop
    has out '1 winner, 1 loser'
    sed -n '/^REDO/,/^UNDO/p' out >redo
    has redo 'key=warehouse before=100 after=70'
    sed -n '/^UNDO/,$p' out >undo
    has undo 'key=returns before=5 after=2'
    printf 'use stock\nscan\n' | redoubt exec shop >rows
    printf 'repairs 0\nreturns 5\nshop 40\nwarehouse 70\n' | is rows
    exits 0 redoubt recover shop --json
    holds out '.was_closed and [.winners, .losers, .redone, .undone] == [0, 0, 0, 0]'
}

test_the_c_example_does_the_same() {
    exits 0 "$REDOUBT_BUILD/tests/engine/stock" shop crash
    exits 0 "$REDOUBT_BUILD/tests/engine/stock" shop
    printf 'restart redid 2 records and undid 2\nrepairs 0\nreturns 5\nshop 40\nwarehouse 70\n' | is out
}

test_verify_judges_a_crashed_database_and_changes_nothing() {
    crash_shop
    fingerprint >before
    exits 0 redoubt verify shop --json
    holds out '.ok and .needs_recovery and .losers == 1 and .keys == 4'
    fingerprint | is before
}

test_verify_follows_an_undo_that_needs_new_segments() {
    { echo begin && seq -f "put key%g $(printf '%0900d' 0)" 3000 && printf 'flush\ncrash\n'; } >script
    exits 137 redoubt exec shop script --set segment_size=1M --cache 256K
    fingerprint >before
    exits 0 redoubt verify shop --json --cache 256K
    holds out '.ok and .losers == 1 and .keys == 0'
    fingerprint | is before
}

test_verify_names_each_damaged_page_and_log_that_restart_would_not_read() {
    crash_shop
    exits 0 redoubt recover shop
    flip shop/data $((6 * 4096 + 100))
    flip shop/log/0001-000000.log $((3 * 4096 + 40))
    exits 1 redoubt verify shop
    has out 'shop/data is damaged at offset 24576 \(page 6\)'
    has out '0001-000000.log is damaged at offset 12312 '
    exits 1 redoubt verify shop --json
    holds out '.problem_count == 2 and (.ok | not)'
}

test_recover_refuses_a_damaged_log_and_changes_nothing() {
    printf 'put a 1\nput b 2\nput c 3\ncrash\n' >script
    exits 137 redoubt exec shop script
    flip shop/log/0001-000000.log "$((3 * 4096 + 40))"
    fingerprint >before
    exits 1 redoubt recover shop
    has err 'offset 12312 .*checksum mismatch'
    has err 'recover --salvage shop'
    exits 1 redoubt verify shop
    fingerprint | is before
}

test_neither_creates_a_database() {
    exits 2 redoubt recover nothing
    exits 2 redoubt verify nothing
    [ ! -e nothing ] || fail "it was created"
}

test_the_include_check_fails_on_an_upward_include() {
    mkdir -p wal
    echo '#include "base/env/env.h"' >wal/a.c
    exits 0 "$REDOUBT_SOURCE/scripts/check-includes" .
    local line
    for line in '#include "txn/txn.h"' '#include "wal/../txn/txn.h"' '#include <unistd.h>'; do
        echo "$line" >wal/b.c
        exits 1 "$REDOUBT_SOURCE/scripts/check-includes" .
        has out wal/b.c
    done
}

run_tests
