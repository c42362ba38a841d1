#!/bin/bash
# Each way to write and to sync is understood: the safe form passes, and its unsafe twin fails.
# shellcheck disable=SC2016 # the quoted commands are for another shell
# shellcheck source=tests/crashtest/common.sh
. "$REDOUBT_SOURCE/tests/crashtest/common.sh"

FOUR_PAGES='head -c 16384 /dev/zero | tr "\0" o >f'

# page_is NUMBER LETTER
page_is() {
    echo "test \$(dd if=f bs=4096 skip=$1 count=1 status=none | tr -cd $2 | wc -c) = 4096"
}

# acts "VERDICTS" CHECK WORDS...: the check binds once the actor has done all that.
acts() {
    STATES=25 verdicts "$1" --setup "$FOUR_PAGES" --check "$(once_saved "$2")" -- actor "${@:3}" say saved
}

# shell "VERDICTS" SETUP CHECK SCRIPT
shell() {
    verdicts "$1" --setup "$2" --check "$3" -- sh -ec "$4"
}

test_a_write_needs_a_sync() {
    acts "process=pass ordered=fail" "$(page_is 0 a)" open f - page 0 a
    acts hostile=pass "$(page_is 0 a)" open f - page 0 a fsync
}

test_synchronous_writes_make_only_their_own_range_durable() {
    local way
    for way in 'dsync page' 'osync page' '- durable-page' 'direct,dsync page' 'direct durable-page'; do
        # shellcheck disable=SC2086 # the flags, then the verb
        set -- open f - page 0 a open f $way 8192 b
        acts posix=pass "$(page_is 2 b)" "$@"
        acts ordered=fail "$(page_is 0 a)" "$@"
        acts ordered=pass "$(page_is 0 a)" "$@" fsync
    done
}

test_o_direct_alone_promises_nothing() {
    acts ordered=fail "$(page_is 0 a)" open f direct page 0 a
}

test_io_uring() {
    actor open probe create ring 0 a plain || skip "io_uring is not available"
    local flags
    for flags in - direct; do
        acts ordered=fail "$(page_is 0 a)" open f $flags ring 0 a plain
        acts posix=pass "$(page_is 0 a)" open f $flags ring 0 a linked
        acts posix=pass "$(page_is 0 a)" open f $flags ring 0 a dsync
        acts ordered=fail "$(page_is 1 b)" open f $flags page 4096 b ring 0 a dsync
        acts ordered=pass "$(page_is 1 b)" open f $flags page 4096 b ring 0 a dsync fsync
    done
}

test_stores_to_a_mapping_survive_the_process_but_need_msync_for_more() {
    needs_seccomp
    acts "process=pass ordered=fail" "$(page_is 0 a)" open f - store 0 a
    holds out '.findings[0] | (.fix | test("^msync f")) and .operations[0].process == "actor"'
    acts posix=pass "$(page_is 0 a)" open f - store 0 a msync 0 4096
    acts posix=pass "$(page_is 0 a)" open f - store 0 a fsync
    acts ordered=fail "$(page_is 2 b)" open f - store 0 a store 8192 b msync 0 4096
}

test_the_order_of_write_back_is_not_held_against_a_killed_process() {
    needs_seccomp
    verdicts "process=pass ordered=fail" --setup "$FOUR_PAGES" \
        --check "! $(page_is 0 a) || $(page_is 2 b)" -- actor open f - store 8192 b store 0 a
}

test_a_store_can_reach_the_disk_before_the_log_that_should_precede_it() {
    needs_seccomp
    verdicts ordered=fail --setup "$FOUR_PAGES; : >log" --check "! $(page_is 0 a) || test -s log" \
        -- actor open f - store 0 a open log - put 0 undo fsync
}

test_sync_and_syncfs_count_on_this_file_system_only() {
    needs_seccomp
    local check
    check=$(once_saved 'grep -q new d/f')
    shell posix=pass : "$check" 'mkdir d; echo new >d/f; sync -f .; echo saved'
    shell posix=pass : "$check" 'mkdir d; echo new >d/f; sync; echo saved'
    shell ordered=fail : "$check" 'mkdir d; echo new >d/f; sync -f /proc; echo saved'
}

test_each_new_directory_needs_its_own_sync_under_posix() {
    local check
    check=$(once_saved 'grep -q new d/e/f')
    shell "ordered=pass posix=fail" : "$check" 'mkdir -p d/e; echo new >d/e/f; sync d/e/f d/e .; echo saved'
    holds out '[.findings[].fix | test("^fsync the directory d after")] == [true]'
    shell hostile=pass : "$check" 'mkdir -p d/e; echo new >d/e/f; sync d/e/f d/e d .; echo saved'
}

test_appends_leave_a_prefix_until_posix() {
    shell "ordered=pass posix=fail" ': >log' 'seq 3 | head -c $(wc -c <log) | cmp - log' \
        'for i in 1 2 3; do echo $i >>log; done'
}

test_only_hostile_harms_synced_bytes_in_the_sector_of_an_append() {
    shell "posix=pass hostile=fail" 'echo first >log' 'head -c 5 log | grep -q first' 'echo second >>log'
    holds out '.findings[0] | .model == "hostile" and .fix == null and (.summary | test("garbage"))'
}

test_a_killed_write_stops_at_a_page() {
    verdicts process=fail --setup "$FOUR_PAGES" --check '! grep -q 0 f || ! grep -q o f' \
        -- actor open f - put 0 "$(printf %016384d 0)"
    holds out '.findings[0].operations[0].fate == "torn"'
}

test_o_tmpfile_is_published_by_its_link() {
    local check='! test -e new || grep -q whole new'
    verdicts posix=pass --check "$check" -- actor open . tmpfile put 0 whole fsync link new
    verdicts "process=pass ordered=fail" --check "$check" -- actor open . tmpfile put 0 whole link new
}

test_an_exchange_is_atomic_but_not_durable() {
    local setup='echo 1 >a; mkdir d; echo 2 >d/b'
    verdicts posix=pass --setup "$setup" --check 'test $(($(cat a) * $(cat d/b))) = 2' \
        -- actor exchange a d/b
    holds out '.states == 2'
    verdicts ordered=fail --setup "$setup" --check "$(once_saved 'grep 2 a')" \
        -- actor exchange a d/b say saved
}

test_hard_links_share_their_bytes_in_every_state() {
    shell posix=pass 'echo old >a; ln a b' 'test a -ef b && { ! test -e c || test a -ef c; }' \
        'ln b c; echo new >>c; test $(stat -c %h a) = 3; grep -q new a'
}

test_a_file_can_be_used_after_its_unlink() {
    shell ordered=pass 'echo old >f' '! grep -s new f' \
        'exec 3>>f 4<f; rm f; sync .; echo new >&3; grep -q new <&4'
}

test_symbolic_links_and_modes_are_part_of_the_state() {
    shell ordered=fail ': >f' "$(once_saved 'test -L l')" 'ln -s f l; echo saved'
    shell "ordered=pass posix=fail" ': >f' "$(once_saved 'test -x f')" 'chmod +x f; sync .; echo saved'
    shell posix=pass 'echo old >f; ln -s "$PWD/f" l; mkfifo p' 'test l -ef f -a -p p' 'cat l >g'
}

test_fallocate_and_copy_file_range() {
    needs fallocate
    shell ordered=pass "$FOUR_PAGES" "$(once_saved "test \$(tr -cd o <f | wc -c) = 12288 -a \$(wc -c <f) = 20000")" \
        'fallocate -p -o 4096 -l 4096 f; fallocate -l 20000 f; sync f; echo saved'
    holds out '.operations == 2'
    acts ordered=fail 'cmp f g' open g create copy f
    acts ordered=pass 'cmp f g' open g create copy f fsync
}

test_locks_exclude() {
    needs flock
    shell ordered=pass : true 'flock lock sh -c "! flock -n lock true"'
}

test_threads_acknowledge_in_one_order_with_their_writes() {
    verdicts ordered=pass --setup ': >a; : >b' --check '! grep -vxFf a -f b "$REDOUBT_STDOUT"' \
        -- actor threads a b
    holds out '.coverage.exhaustive and .syncs == 6'
}

test_output_just_before_a_sync_is_seen_before_it() {
    shell ordered=fail ': >f' "$(once_saved 'test -s f')" 'echo new >>f; echo saved >/dev/stdout; sync f'
}

test_a_huge_sparse_file_costs_nothing() {
    shell ordered=pass 'truncate -s 20G f' 'test $(stat -c %s f) -ge 21474836480' 'echo end >>f'
}

run_tests
