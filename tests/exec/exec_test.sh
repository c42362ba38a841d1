#!/bin/bash
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

# script STATUS [OPTION...]: runs standard input. LSNs and the engine's reasons are left out of `out`.
script() {
    exits "$1" redoubt exec db --set segment_size=1M "${@:2}"
    sed -i -E 's/committed [0-9]+$/committed/; s/aborted \(.+\)$/aborted (why)/' out
}

test_statements_print_what_the_manual_says() {
    script 0 <<'EOF'
get a     # the table is not there yet
scan
put b 2
BEGIN
put a 1
savepoint s
put c 3
del b
del nothing
rollback s
put d 4
commit
begin read committed
put a 9
abort
scan
scan b
scan b d
use other
put x y
tables
drop other
tables
checkpoint
flush
sleep 1ms
quit
get a
EOF
    is out <<'EOF'
a not found
committed
aborted
a 1
b 2
d 4
b 2
d 4
b 2
main
other
main
EOF
}

test_what_scan_prints_reads_back_exactly() {
    script 0 <<'EOF'
put "" ""
put "a b" "\x00\x1b\xff \"q\" \\ \n"
put "#" C:\dir
put é {"a":1}#2
scan
EOF
    is out <<'EOF'
"" ""
"#" "C:\\dir"
"a b" "\x00\x1b\xff \"q\" \\ \n"
é "{\"a\":1}#2"
EOF
    mv out first
    { echo 'use copy' && sed 's/^/put /' first && echo scan; } | sed 's/$/\r/' | iconv -f UTF-8 -t UTF-16 | script 0
    is out <first
}

test_a_crash_keeps_what_was_committed_and_nothing_else() {
    { script 137 <<<$'put a 1\nbegin\nput b 2\ncommit\nT1: begin\nT1: put a 9\nflush\ncrash\nput c 3'; } 2>/dev/null
    is out <<<committed
    script 0 <<<$'begin\nput a 8'
    has err 'rolled back'
    script 0 <<<scan
    is out <<<$'a 1\nb 2'
}

test_a_blocked_statement_waits_and_later_ones_queue_behind_it() {
    script 0 <<'EOF'
T1: begin
T2: begin
T1: put a 1
T2: get a
T2: put a 2
T2: commit
T3: get a
T1: get a
T1: commit
get a
EOF
    is out <<'EOF'
T2: waiting
T3: waiting
T1: a 1
T1: committed
T2: a 1
T2: waiting
T3: a 1
T2: committed
a 2
EOF
}

test_open_transactions_do_not_wait_for_the_creation_of_a_table() {
    script 0 <<<$'T1: begin\nT2: begin\nT1: get a\nT2: put z 1\nT2: commit\nT1: commit' --isolation repeatable-read
    lacks out waiting
    script 0 <<<$'begin\ndrop main\nget z\nput a 1\ncommit\nscan'
    is out <<<$'z not found\ncommitted\na 1'
}

test_sessions_that_wake_together_go_on_in_the_order_of_their_lines() {
    printf '%s\n' 'T0: begin' 'T0: put k 0' T{6..1}': get k' 'T0: commit' | script 0
    printf '%s\n' T{6..1}': waiting' 'T0: committed' T{6..1}': k 0' | is out
}

test_a_failed_script_does_not_release_a_waiting_write() {
    script 2 <<<$'put a 0\nT1: begin\nT1: put a 1\nT2: put a 2\nnonsense'
    script 0 <<<'get a'
    is out <<<'a 0'
}

test_the_rest_of_a_deadlock_victim_never_commits() {
    script 0 <<'EOF'
put a 0
put b 0
T1: begin
T2: begin
T1: put a 1
T2: put b 2
T1: put b 1
T2: put a 2
T1: put c1 1
T2: put c2 2
T1: commit
T2: commit
scan
EOF
    local winner
    winner=$(sed -n 's/^T\(.\): committed$/\1/p' out)
    has out "^T$((3 - winner)): aborted \(why\)"
    has err 'is skipped'
    grep -v ^T out | is <(printf '%s\n' "a $winner" "b $winner" "c$winner $winner")
}

test_every_scheme_lets_one_of_two_updates_commit() {
    local scheme
    for scheme in 2pl to occ mvcc; do
        printf '%s\n' 'put a 0' T{1,2}': begin' T{1,2}': get a' T{1,2}': put a 1' T{1,2}': commit' |
            script 0 --concurrency $scheme
        [ "$(grep -c committed out)" = 1 ] || fail "$scheme: $(cat out)"
        has out 'aborted \(why\)'
    done
}

test_a_prepared_transaction_blocks_across_runs_until_it_is_resolved() {
    script 0 <<<$'put a 0\nbegin\nput a 1\nprepare g'
    is out <<<prepared
    script 0 <<<'get a'
    is out <<<waiting
    script 3 <<<'put a 2'
    has err 'line 1: given up'
    script 0 <<<$'get a\ncommit-prepared g\nbegin\nput a 3\nprepare h\nabort-prepared h\nget a'
    is out <<<$'waiting\ncommitted\na 1\nprepared\naborted\na 1'
}

test_a_pipe_is_answered_line_by_line_and_time_outs_come_unasked() {
    local line
    mkfifo to from
    redoubt exec db --set segment_size=1M --set lock_timeout=20ms <to >from 2>err &
    exec 3>to 4<from
    printf 'put a 1\nget a\n' >&3
    read -r -t 60 line <&4
    [ "$line" = 'a 1' ]
    printf 'T1: begin\nT1: put a 2\nT2: get a\n' >&3
    read -r -t 60 line <&4
    [ "$line" != 'T2: waiting' ] || read -r -t 60 line <&4
    [[ $line == 'T2: aborted ('* ]]
    exec 3>&-
    wait $!
}

test_a_mistake_stops_the_script_and_names_its_place() {
    local text message
    while IFS='|' read -r text message; do
        script 2 < <(printf '%s\n' begin 'put a 1' "$text" commit)
        has err "line 3$message"
    done <<EOF
frobnicate|, column 1: unknown statement
put a|, column 6: too few words
put a b c|, column 9: too many words
put a "b|, column 7: this quote is not closed
put a "\\q"|, column 8: unknown escape
get $(printf '%01001d' 0)|, column 5: .*the limit is 1000
begin|: a transaction is open already
T1: begin sideways|, column 11: .*serializable
T1: commit|: no transaction is open
rollback s|: this transaction has no savepoint
commit-prepared g|: no transaction is prepared
EOF
    script 0 <<<scan
    is out </dev/null
    exits 2 redoubt exec new absent-script
    exits 2 redoubt exec new --cache lots </dev/null
    exits 2 redoubt exec new --set colour=red </dev/null
    [ ! -e new ]
}

test_a_value_may_have_64_mib_and_no_more() {
    value() { head -c "$1" /dev/zero | tr '\0' v; }
    { printf 'put k ' && value 67108865; } | script 2
    has err 'the limit is 67108864'
    { printf 'put k ' && value 67108864 && printf '\nget k\n'; } | exits 0 redoubt exec big --sync off
    { printf 'k ' && value 67108864 && echo; } | cmp - out
}

run_tests
