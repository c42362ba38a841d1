#!/usr/bin/env bash
# What is in doubt, on the command line; the 2pc campaign; and the public headers.
# shellcheck source=tests/support/lib.sh
. "$(dirname "$0")/../support/lib.sh"

# Two in doubt, behind a checkpoint and a crash.
make_shop() {
    cat >script <<'SCRIPT'
put a 0
put b 0
T1: begin
T1: put a 1
T1: prepare order-17
T2: begin
T2: put b 1
T2: prepare "odd\x1b\x00 id"
checkpoint
crash
SCRIPT
    exits 137 redoubt exec shop script --set segment_size=1M
}

values() {
    printf 'get a\nget b\n' | redoubt exec shop >values
}

test_indoubt_lists_them_with_their_age() {
    make_shop
    exits 0 redoubt indoubt shop
    has out '^[0-9]+ +[0-9ms]+ +in-doubt +order-17$'
    has out ' "odd\\x1b\\x00 id"$'
    exits 0 redoubt indoubt shop --json
    holds out '.in_doubt == 2 and .heuristic == 0 and .transactions[0].gid == "order-17"'
    holds out '.transactions | .[0].age_seconds >= .[1].age_seconds and .[1].age_seconds > 0'
    holds out '.transactions | .[0].prepared_at < .[1].prepared_at'
    holds out '.transactions[0].age_seconds < 300'
}

test_an_operators_decision_stays_listed_until_it_is_forgotten() {
    make_shop
    exits 0 redoubt indoubt shop --commit order-17
    has out '^committed order-17'
    exits 0 redoubt indoubt shop --json
    odd=$(jq '.transactions[1].txn' out)
    exits 0 redoubt indoubt shop --abort --txn "$odd" --json
    holds out '[.transactions[].state] == ["heuristic-commit", "heuristic-abort"]'
    values
    printf 'a 1\nb 0\n' | is values
    exits 2 redoubt indoubt shop --abort order-17
    has err 'committed that transaction already'
    exits 0 redoubt dump shop --type commit --json
    has out '"heuristic":"commit"'
    exits 0 redoubt indoubt shop --forget order-17
    exits 0 redoubt indoubt shop --forget --txn "$odd"
    exits 0 redoubt indoubt shop
    echo 'Nothing is in doubt.' | is out
}

test_indoubt_refuses_mistakes() {
    make_shop
    exits 2 redoubt indoubt shop order-17
    exits 2 redoubt indoubt shop --commit
    exits 2 redoubt indoubt shop --commit --abort order-17
    exits 2 redoubt indoubt shop --commit --txn 3 order-17
    exits 2 redoubt indoubt shop --commit order-18
    has err 'no prepared transaction has that global id'
    exits 2 redoubt indoubt shop --forget order-17
    has err 'still in doubt'
    exits 2 redoubt indoubt absent
    [ ! -e absent ] || fail "it made a database"
    exits 0 redoubt indoubt shop --json
    holds out '.in_doubt == 2'
}

test_dump_and_recover_show_them() {
    make_shop
    for _ in 1 2; do
        exits 0 redoubt dump shop --txns --outcome in-doubt
        has out 'in-doubt.*order-17'
        exits 0 redoubt recover shop
        has out ' 2 in doubt'
    done
    exits 0 redoubt recover shop --json
    holds out '.in_doubt == 2 and .losers == 0'
}

test_the_campaign_crashes_every_machine_and_counts_its_commits() {
    exits 0 redoubt campaign --workload 2pc --runs 150 --jobs 1 --json
    holds out '.violations == 0 and .crashes > 1000'
    holds out '[.coverage | .. | objects | .messages_lost, .messages_delayed, .messages_repeated,
        .message_counts_checked, .forced_write_counts_checked, .in_doubt_after_restart | numbers]
        | length == 6 and min > 0'
    digest=$(jq .digest out)
    exits 0 redoubt campaign --workload 2pc --runs 150 --jobs 2 --json
    holds out ".digest == $digest"
}

# compiles COMPILER LANGUAGE: the source is on standard input.
compiles() {
    "$1" -x "$2" -Wall -Wextra -Wpedantic -Werror -I "$REDOUBT_SOURCE/include" -I . -c - -o out.o
}

headers_compile_with() {
    needs "$1"
    # A transaction manager's header, under a guard of its own.
    printf '%s\n' '#ifndef TM_H' '#define TM_H' '#define XA_OK (0)' '#define TMJOIN (1L << 21)' \
        'typedef struct xid_t { long formatID; } XID;' 'struct xa_switch_t { char name[32]; };' \
        '#endif' >xa.h
    local use='const char *name(void) { return redoubt_xa_switch.name; }' ours
    ours=$(printf '#include <redoubt/%s.h>\n' xa coordinator postgres)
    printf '%s\n' '#include <xa.h>' "$ours" "$use" | compiles "$@"
    printf '%s\n' "$ours" '#include <xa.h>' "$use" | compiles "$@"
    printf '%s\n' "$ours" '#define REDOUBT_XA_STANDARD' "$ours" "$ours" "$use" | compiles "$@"
    nm out.o >symbols
    has symbols 'U redoubt_xa_switch$'
}

test_the_headers_stand_beside_a_managers_own_in_c() {
    headers_compile_with cc c
}

test_the_headers_stand_beside_a_managers_own_in_cxx() {
    headers_compile_with c++ c++
}

run_tests
