#!/usr/bin/env bash
# The example with Berkeley DB and PostgreSQL, sabotaged at every step of the protocol.
# An argument picks tests, as ONLY does.
# shellcheck source=tests/support/lib.sh
. "$(dirname "$0")/../support/lib.sh"
# shellcheck source=tests/twopc/cluster.sh
. "$(dirname "$0")/cluster.sh"

transfer() {
    "$REDOUBT_BUILD/tests/twopc/transfer" bank "$conninfo" "$@"
}

open_accounts() {
    [ -x "$REDOUBT_BUILD/tests/twopc/transfer" ] || skip "libdb or libpq is not installed"
    cluster_create
    cluster_start
    exits 0 transfer open
    moved=0 recovered_commits=0 recovered_rollbacks=0
}

balances() {
    echo "redoubt $((100 - 2 * $1)), berkeley $((100 + $1)), postgres $((100 + $1)), total 300"
}

# sabotage STEP KILL COMMAND ARGUMENTS...: false if the run has no such step.
sabotage() {
    local step=$1 kill=$2 command=$3
    shift 3
    (SABOTAGE_STEP=$step SABOTAGE_KILL=$kill SABOTAGE_COMMAND=$command transfer "$@" || true) >told 2>said
    grep '^sabotage at' said >>steps
}

# The last move is there whole or not at all; it is there if its client was told so.
check_recovery() {
    exits 0 transfer show
    if [ "$(cat out)" = "$(balances $((moved + 1)))" ]; then
        moved=$((moved + 1))
        [ -s told ] || recovered_commits=$((recovered_commits + 1))
    else
        [ ! -s told ] || fail "an acknowledged move was lost after $(cat said)"
        is out <<<"$(balances "$moved")"
        recovered_rollbacks=$((recovered_rollbacks + 1))
    fi
    [ "$(sql 'SELECT count(*) FROM pg_prepared_xacts')" = 0 ] || fail "PostgreSQL is still in doubt"
    redoubt indoubt bank/redoubt --json >left
    holds left '.transactions == []'
}

# sweep KILL COMMAND
sweep() {
    local step=1 point
    while sabotage $step "$1" "$2" move 1; do
        [ -z "$2" ] || cluster_start
        check_recovery
        step=$((step + 1))
    done
    check_recovery
    for point in vote/before-branch decide/{before-record,after-record,after-flush} \
        tell/{before,after}-branch end/before-record; do
        has steps "coordinator/$point"
    done
    [ "$recovered_rollbacks" -gt 0 ] || fail "no move was rolled back"
    [ -z "$1" ] || [ "$recovered_commits" -gt 0 ] || fail "recovery never had to commit"
    echo "$((step - 1)) steps: $recovered_rollbacks rolled back, $recovered_commits committed unacknowledged"
}

test_it_balances_when_killed_at_every_step() {
    open_accounts
    sweep kill ''
}

test_it_balances_when_postgres_stops_at_every_step() {
    open_accounts
    sweep '' "$crash_command"
}

test_it_balances_when_both_die_at_every_step() {
    open_accounts
    sweep kill "$crash_command"
}

test_it_balances_when_recovery_is_killed_at_every_step() {
    local point again wanted
    open_accounts
    for point in decide/before-record decide/after-flush; do
        for ((again = 1; ; again++)); do
            sabotage coordinator/$point kill '' move 1
            [ "$(sql 'SELECT count(*) FROM pg_prepared_xacts')" = 1 ] || fail "nothing is in doubt"
            wanted=$moved
            [ $point = decide/before-record ] || wanted=$((moved + 1))
            sabotage $again kill '' show || again=0
            : >told
            check_recovery
            [ $moved = $wanted ] || fail "killed at $point, the move ended the wrong way"
            [ $again != 0 ] || break
        done
    done
    has steps coordinator/resolve/retry
    has steps coordinator/resolve/in-doubt
}

test_the_check_notices_a_coordinator_that_lost_its_decision() {
    open_accounts
    cp -r bank/coordinator earlier
    sabotage coordinator/tell/after-branch kill '' move 1
    rm -r bank/coordinator
    mv earlier bank/coordinator
    exits 1 transfer show
    has err 'old copy'
    # Against that advice:
    ! (check_recovery) 2>complaint || fail "the check passed"
    has complaint 'total 298'
}

ONLY=${1:-${ONLY:-}} run_tests
