#!/bin/bash
# The command's options, its findings, and what it does with programs and checks that misbehave.
# shellcheck disable=SC2016 # the quoted commands are for another shell
# shellcheck source=tests/crashtest/common.sh
. "$REDOUBT_SOURCE/tests/crashtest/common.sh"

FINDING=redoubt-crashtest/finding-1

find_gzip_bug() {
    exits 1 redoubt crashtest "$@" --setup 'seq 20000 >data' --check 'test -s data || gzip -t data.gz' \
        -- gzip data
}

# eventually COMMAND...
eventually() {
    for _ in $(seq 600); do
        "$@" && return
        sleep 0.05
    done
    fail "never true: $*"
}

is_dead() {
    ! kill -0 "$(cat "$1")" 2>/dev/null
}

is_clean() {
    [ -z "$(ls -A scratch)" ] && ! grep -qF "$PWD/scratch" /proc/mounts
}

test_a_finding_names_operations_process_model_output_and_sync() {
    find_gzip_bug
    has out '^Finding 1: the unlink of data persisted, the write to data.gz did not$'
    has out 'lost +write data.gz.*\[gzip [0-9]+\]'
    has out 'ordered is the mildest'
    has out 'unexpected end of file'
    has out 'fsync data.gz before the unlink of data'
    holds redoubt-crashtest/result.json '.kind == "crashtest" and .format == 1 and .verdict == "fail"
        and .violations > 1 and .violations == .findings[0].states and .coverage.exhaustive'
    [ "$(ls $FINDING/state)" = data.gz ]
}

test_the_mildest_model_is_named_under_a_harsher_one() {
    find_gzip_bug --model hostile --states 60 --json
    holds out '[.findings[].model] == ["ordered", "posix"] and .states == 60
        and .coverage.stopped_by == "states" and (.coverage.exhaustive | not)'
}

test_one_mistake_on_many_files_is_one_finding_and_two_mistakes_are_two() {
    local check='for name in $(cat "$REDOUBT_STDOUT"); do test -s $name || exit; done'
    verdicts ordered=fail --check "$check" -- sh -c 'for f in a b c d e; do echo >$f; sync .; echo $f; done'
    holds out '(.findings | length) == 1 and (.findings[0].also | length) == 4'
    verdicts ordered=fail --setup ': >a' --check "$check" \
        -- sh -c 'echo >a; echo a; sync a; echo >t; sync t; mv t b; echo b'
    holds out '(.findings | length) == 2'
}

test_a_state_that_needs_two_losses_is_found_and_shrunk_to_them() {
    verdicts ordered=fail --setup ': >a; : >b; : >c; : >d; : >e' \
        --check 'test -s a -o -s c -o ! -s e -o ! -s b' -- sh -c 'for f in a b c d e; do echo >>$f; done'
    holds out '[.findings[].operations[] | select(.fate == "lost") | .path] == ["a", "c"]'
}

test_a_small_budget_still_reaches_the_one_odd_step_of_a_long_run() {
    verdicts ordered=fail --setup ': >log' \
        --check 'test $(wc -l <log) -ge $(wc -l <"$REDOUBT_STDOUT")' \
        -- bash -c 'for i in {1..400}; do set -- "$@" put 0 $'"'\n'"'; [ $i = 271 ] || set -- "$@" fsync
            set -- "$@" say ok; done; exec actor open log append "$@"'
    holds out '.coverage | .crash_points_visited < .crash_points'
}

test_one_seed_gives_one_result_whatever_the_jobs() {
    local jobs
    for jobs in 1 3; do
        find_gzip_bug --json --model posix --states 80 --jobs $jobs
        jq -c '[.states, .violations, .coverage, [.findings[] | .summary, .states]]' out >result-$jobs
    done
    is result-1 <result-3
}

test_broken_commands_are_told_apart_from_violations() {
    exits 2 redoubt crashtest --check 'echo no such table; false' -- touch f
    has err 'check is broken'
    has err 'no such table'
    exits 2 redoubt crashtest --setup 'exit 4' --check true -- touch f
    has err 'setup exited with status 4'
    exits 2 redoubt crashtest --check true -- no-such-program
    exits 2 redoubt crashtest --check true --from absent -- touch f
    exits 2 redoubt crashtest -- touch f
    exits 2 redoubt crashtest --check true --fail everything -- touch f
    exits 2 redoubt crashtest --check true --jobs 0 -- touch f
    [ ! -e redoubt-crashtest ]
}

test_a_command_that_fails_or_hangs_does_not_pass() {
    exits 3 redoubt crashtest --check true -- sh -c 'touch f; echo oops >&2; exit 5'
    has err 'exited with status 5'
    has err oops
    exits 0 redoubt crashtest --allow-failure --check true -- sh -c 'touch f; exit 5'
    exits 0 redoubt crashtest --check true -- sh -c 'touch f; kill -9 $$'
    exits 3 redoubt crashtest --run-timeout 100ms --check true -- sleep 1000
}

test_a_command_that_writes_nothing_gets_a_warning() {
    exits 0 redoubt crashtest --check true -- echo hello
    has err 'wrote nothing in the directory'
}

test_a_check_that_hangs_on_a_state_has_failed() {
    verdicts ordered=fail --check-timeout 1s --check 'test -e f || sleep 1000' -- touch f
    holds out '.findings[0].check_result.timed_out'
}

test_a_failure_that_does_not_repeat_is_undecided() {
    exits 3 redoubt crashtest --check 'test -e f || ! mkdir "$REDOUBT_ORIGIN/once"' -- touch f
    has out 'passed when run again'
}

test_a_check_may_wreck_its_directory() {
    local wreck
    for wreck in 'printf X | dd of=big bs=1 seek=9 conv=notrunc; chmod 0 d big' 'rm -rf "$PWD" "$REDOUBT_STDOUT"' :; do
        verdicts ordered=pass --jobs 1 --setup 'seq 100000 >big; mkdir d; : >d/f; : >log' \
            --check "seq 100000 | cmp - big && test -e d/f -a -e \$REDOUBT_STDOUT && { $wreck; }" \
            -- sh -c 'echo >>log; echo >>log; echo >>log'
    done
}

test_large_files_show_the_right_state_when_they_are_reused() {
    verdicts ordered=pass --jobs 1 --setup 'seq 100000 >big' --check 'cksum <big >>"$REDOUBT_ORIGIN/seen"' \
        -- actor open big - page 0 a page 8192 b put 700000 end
    holds out ".states == 8 and $(sort -u seen | wc -l) == 8"
}

test_daemons_of_the_setup_the_command_and_the_check_are_ended() {
    printf '%s\n' 'setsid sleep 1000 &' 'echo $! >"$REDOUBT_ORIGIN/$1"' >daemon
    chmod +x daemon
    exits 0 redoubt crashtest --setup './daemon setup' --check './daemon check' -- ./daemon command
    has err 'were killed'
    is_dead setup
    is_dead check
    is_dead command
}

# interrupt SIGNAL CHECK COMMAND: one of the two writes its pid to `started`, and sleeps.
interrupt() {
    rm -f started
    TMPDIR=$PWD/scratch redoubt crashtest --check "$2" -- sh -c "$3" >out 2>err &
    eventually test -s started
    kill "-$1" $!
    wait $! 2>/dev/null && fail "it passed"
    [ "$1" != KILL ] || eventually is_clean
    is_clean || fail "left $(ls -R scratch)"
    is_dead started
}

test_nothing_is_left_after_an_interrupt_or_a_kill() {
    local signal sleep='touch f; echo $$ >"$REDOUBT_ORIGIN/started"; exec sleep 1000'
    mkdir scratch
    for signal in INT KILL; do
        interrupt $signal true "$sleep"
        interrupt $signal "$sleep" 'touch f'
    done
}

test_from_is_copied_and_left_alone() {
    mkdir -p start/d
    echo old >start/d/f
    verdicts ordered=fail --from start --setup 'cp d/f g' --check 'test -s d/f -a -s g' \
        -- sh -c 'echo new >d/f'
    is start/d/f <<<old
    [ ! -e start/g ]
}

test_out_replaces_only_what_a_crash_test_wrote() {
    find_gzip_bug --out found
    echo mine >found/notes
    exits 0 redoubt crashtest --out found --check true -- touch f
    [ "$(echo found/*)" = "found/notes found/result.json" ]
    mkdir found/finding-1
    exits 2 redoubt crashtest --out found --check true -- touch f
    has err 'left alone'
}

test_findings_go_elsewhere_if_the_default_directory_is_taken() {
    needs flock
    mkdir redoubt-crashtest
    exits 1 flock redoubt-crashtest redoubt crashtest --check 'test -e f' -- touch f
    rmdir redoubt-crashtest
    [ -d "$(echo redoubt-crashtest-*/finding-1/state)" ]
}

test_without_fuse_it_says_what_to_install() {
    unshare -m true 2>/dev/null || skip "cannot make a mount namespace"
    exits 3 unshare -m sh -c 'mount --bind /dev/null /dev/fuse && redoubt crashtest --check true -- touch f'
    has err 'apt install fuse3'
    has err '--device /dev/fuse'
}

test_fail_sync_catches_a_retry_and_passes_a_program_that_gives_up() {
    set -- --fail sync --setup 'echo old >f' --check "$(once_saved 'grep -q new f')" --
    verdicts "process=pass ordered=fail" "$@" sh -c 'echo new 1<>f; sync f || sync f; echo saved'
    holds out '.findings[0] | (.context | test("sync of f was made to fail"))
        and [.operations[].fate] == ["lost", "failed", "done", "done"]'
    verdicts ordered=pass "$@" sh -c 'echo new 1<>f; sync f && echo saved'
    holds out '.coverage.faults.made == 1'
}

test_fail_write_and_nospace_catch_an_ignored_error_and_replay_stdin() {
    local call script='cat >t; sync t; mv t f; sync .'
    for call in write nospace; do
        set -- redoubt crashtest --fail $call --setup 'echo old >f' --check 'test -s f' --
        echo new | exits 1 "$@" sh -c "$script"
        echo new | exits 0 "$@" sh -ec "$script"
    done
    has out 'Calls made to fail: 2 of 2'
}

test_recrash_finds_a_recovery_that_drops_its_journal_too_early() {
    local work='echo new >t; sync t; mv t journal; sync .; echo new >f; sync f; rm journal'
    local careless='if test -e journal; then value=$(cat journal); rm journal; echo $value >f; fi; test -s f'
    local careful='if test -e journal; then cat journal >f; sync f; rm journal; fi; test -s f'
    verdicts ordered=pass --setup 'echo old >f' --check "$careless" -- sh -c "$work"
    verdicts ordered=fail --recrash --setup 'echo old >f' --check "$careless" -- sh -c "$work"
    holds out '.findings[0].context | test("first crash")'
    verdicts posix=pass --recrash --setup 'echo old >f' --check "$careful" -- sh -c "$work"
}

test_replay_rebuilds_the_state_and_runs_a_check_only_when_asked() {
    export NAME=$'a "b"\n\e[2J\xff<'
    exits 1 redoubt crashtest --setup 'mkdir d; seq 9 >d/a; ln d/a b; ln -s d/a l; truncate -s 1M s; chmod 751 s' \
        --check 'touch "$REDOUBT_ORIGIN/ran"; printf "\033[2J\0\377"; ! test -s "$REDOUBT_STDOUT" || test -s "$NAME"' \
        -- sh -c 'echo >"$NAME"; sync .; echo saved'
    lacks out $'\e'
    mv $FINDING/finding.json .
    rm ran
    exits 1 redoubt replay finding.json --out again
    lacks out $'\e'
    [ ! -e ran ]
    diff -r --no-dereference again $FINDING
    [ again/state/b -ef again/state/d/a ]
    [ "$(stat -c %a again/state/s)" = 751 ]
    exits 2 redoubt replay finding.json --out again
    exits 1 redoubt replay finding.json --run-check
    [ -e ran ]
    exits 0 redoubt replay finding.json --check 'test -e d/a'
}

test_replay_takes_a_large_state_from_the_file_beside_it() {
    verdicts process=fail --setup 'head -c 5M /dev/urandom >big' --check 'test -e f' -- touch f
    exits 1 redoubt replay $FINDING/finding.json --out again
    cmp again/state/big $FINDING/state/big
    truncate -s -100 $FINDING/finding.data
    exits 2 redoubt replay $FINDING/finding.json --out cut
}

test_a_forged_finding_writes_nothing() {
    verdicts process=fail --setup "ln -s '$PWD' a; echo >b" --check 'test -e f' -- touch f
    local forgery
    for forgery in '.tree[2].name = "../../escaped"' ".tree[2].name = \"$PWD/escaped\"" \
        '.tree[2].name = ".."' '.tree[2].name = "a"' '.tree[2] += {parent: 1, name: "escaped"}' \
        '.tree[2].parent = 9' '.tree[2].same_as = 0' '.tree[2].mode = 24996' \
        '.tree[2].extents = [0, 99]' '.tree[2].size = -1' '.data_hex = "00"' 'del(.tree)' '.format = 2'; do
        jq "$forgery" $FINDING/finding.json >forged.json
        exits 2 redoubt replay forged.json --out again
        [ ! -e escaped ]
        [ ! -e again ]
    done
    jq '.tree[2].mode = 36333' $FINDING/finding.json >forged.json
    exits 1 redoubt replay forged.json --out again
    [ "$(stat -c %a again/state/b)" = 755 ]
}

run_tests
