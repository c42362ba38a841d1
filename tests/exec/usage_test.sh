#!/bin/bash
# What all subcommands share: help, slips of the keyboard, odd paths and closed streams.
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

test_every_command_has_help_that_fits_a_terminal_and_an_example() {
    local command count=0
    for command in $(redoubt --help | sed -n '/^Commands:/,/^$/s/^  \([a-z]*\) .*/\1/p'); do
        exits 0 redoubt "$command" --help
        sed -n '/^Example:/,$p' out >example
        has example "redoubt $command"
        lacks out '.{81}'
        is err </dev/null
        count=$((count + 1))
    done
    [ "$count" -ge 16 ] || fail "only $count commands are listed"
}

test_a_slip_gets_a_suggestion() {
    exits 2 redoubt campain
    has err 'Did you mean campaign\?'
    exits 2 redoubt dmup
    has err 'Did you mean dump\?'
    exits 2 redoubt campaign --job=2
    has err 'Did you mean --jobs\?'
    exits 2 redoubt verify db -json
    has err 'Did you mean --json\?'
    exits 2 redoubt campaign --frobnicate
    lacks err 'Did you mean'
}

test_a_name_from_one_command_works_in_another() {
    needs jq
    exits 0 redoubt campaign --runs 1 --workload list-append --json
    holds out '.workload == "append"'
    exits 0 redoubt exec db --concurrency mvcc --isolation snapshot-isolation </dev/null
    echo '[{"type":"ok","process":0,"value":[["append",1,1]]}]' >history.json
    exits 0 redoubt history history.json --model snapshot --json
    holds out '.model == "snapshot-isolation"'
}

test_a_dash_does_not_become_a_file() {
    echo 'put a 1' | redoubt exec db --set segment_size=1M
    exits 2 redoubt backup db -
    exits 2 redoubt dump db --html -
    exits 2 redoubt campaign --runs 1 --junit -
    [ ! -e ./- ] || fail "a file named - was made"
}

test_a_suggested_command_can_be_pasted() {
    local db DUMP=0
    for db in "it's here" -dash $'new\nline\xff'; do
        DUMP=$((DUMP + 1))
        echo 'put a 1' | redoubt exec --set segment_size=1M -- "$db"
        exits 0 redoubt backup -- "$db" "$DUMP"
        exits 0 eval "$(sed -n "s/.*prune it: \(.*\)DUMP$/\1$DUMP/p" out)"
        has out 'segment'
    done
}

test_report_takes_a_result_file_for_its_directory() {
    exits 0 redoubt campaign --runs 1 --out found
    exits 0 redoubt report found/result.json
    has out 'No violation'
}

test_a_violation_is_not_buried_under_failpoints() {
    exits 1 redoubt campaign --sync off
    has out 'not reached +[0-9]+, which --json names'
    lacks out ' 1 (power cuts|executions|full checks)'
}

test_a_closed_stream_is_an_error_and_no_file_takes_its_place() {
    echo 'put a 1' | redoubt exec db --set segment_size=1M
    exits 3 sh -c 'redoubt export db >&-'
    has err 'Bad file descriptor'
    exits 2 sh -c 'redoubt exec db <&-'
    has err 'Bad file descriptor'
    exits 0 redoubt verify db
}

test_the_first_of_two_limits_ends_a_campaign() {
    exits 0 redoubt campaign --runs 1000000000 --duration 100ms --jobs 1 --out timed
    exits 0 redoubt report timed
    exits 3 redoubt campaign --runs 1000000000 --duration 100ms --jobs 1 --shard 1/2
}

test_every_exhaustive_workload_has_a_commit_to_lose() {
    local shard
    for shard in 1 2 3 4; do
        exits 1 redoubt campaign --exhaustive --sync off --shard $shard/4 --shrink 0
        has out 'VIOLATION lost-commit'
    done
}

run_tests
