#!/usr/bin/env bash
# archive, repair and recover --salvage, as a user runs them.
# shellcheck source=tests/media/lib.sh
. "$REDOUBT_SOURCE/tests/media/lib.sh"

test_nothing_is_archived_before_the_first_dump_or_after_off() {
    fill db 1 1200
    exits 0 redoubt backup db copy --no-archive
    exits 0 redoubt archive db --json
    holds out '.archiving == false and .segments == []'
    exits 0 redoubt backup db dump
    fill db 1201 2400
    exits 0 redoubt archive db --off
    fill db 2401 3600
    exits 0 redoubt archive db/log --json
    holds out '.archiving == false and [.segments[].lsn] == [1048576]'
    exits 1 redoubt restore dump new --log db
    has err 'gap'
    exits 2 redoubt archive .
}

test_pruning_keeps_what_the_dump_needs_and_trusts_only_a_whole_one_of_this_database() {
    fill db 1 10
    fill other 1 10
    exits 0 redoubt backup db first --archive shared
    exits 0 redoubt backup other foreign --archive shared
    fill other 11 1200
    fill db 11 2200
    exits 0 redoubt backup db second
    fill db 2201 3300
    cp second bad && flip bad 3000
    exits 1 redoubt archive db --prune bad
    exits 2 redoubt archive db --prune foreign
    exits 0 redoubt archive db --prune first --json
    holds out '.removed == []'
    exits 0 redoubt archive db --prune second --json
    holds out '[.removed[].lsn] == [0, 1048576]'
    exits 0 redoubt restore second new --log db
    has_keys new 3300
    exits 0 redoubt restore foreign other2 --log other
    has_keys other2 1200
    exits 1 redoubt restore first gone --log db
}

test_an_archive_that_cannot_be_written_holds_the_log_back_and_is_reported() {
    fill db 1 10
    exits 0 redoubt backup db dump --archive vault
    mv vault away && touch vault
    fill db 11 2500 2>warnings
    has warnings 'cannot be archived, so it is held back in db/log'
    [ -e db/log/0001-000000.log ] || fail "the log was released"
    exits 1 redoubt archive db
    has err 'Not a directory'
    exits 0 redoubt backup db another
    has err 'warning: .*held back'
    exits 3 redoubt backup db third --archive vault/elsewhere
    [ ! -e third ] || fail "there is a dump whose log cannot be archived"
    exits 0 redoubt restore dump held --log db
    has_keys held 2500
    rm vault && mv away vault
    echo checkpoint | redoubt exec db
    [ ! -e db/log/0001-000000.log ] || fail "the log is still held back"
    exits 0 redoubt archive db
    exits 0 redoubt restore dump new --log db
    has_keys new 2500
}

test_a_copy_of_the_database_cannot_overwrite_its_archive() {
    fill db 1 10
    exits 0 redoubt backup db dump --archive vault
    cp -r db twin
    fill db 11 1200
    fill twin 11 1200 2>warnings
    has warnings 'a copy of this database'
    exits 0 redoubt restore --check dump --log db --compare db --scratch .
}

test_another_users_database_is_left_alone() {
    [ "$(id -u)" = 0 ] || skip "only root can make files for another user"
    fill db 1 10
    chown -R 65534 db
    exits 3 redoubt backup db dump
    has err 'belongs to another user'
    exits 0 redoubt backup db dump --no-archive
    [ -z "$(find db -user 0)" ] || fail "root's files were added"
}

test_repair_rebuilds_just_the_damaged_pages() {
    fill db 1 300
    exits 0 redoubt backup db dump
    cp db/data old
    fill db 301 1500
    exits 0 redoubt repair db dump
    has out 'No page is damaged'
    cp db/data intact
    flip db/data $((10 * 4096 + 7))
    flip db/data $((200 * 4096 + 4000))
    dd if=old of=db/data bs=4096 skip=3 seek=3 count=1 conv=notrunc status=none
    exits 1 redoubt verify db
    exits 0 redoubt repair db dump --json
    holds out '.pages == [3, 10, 200]'
    cmp -i 12288 db/data intact
    has_keys db 1500
    flip db/data 20
    truncate -s 5000 db/data
    exits 0 redoubt repair db dump
    has_keys db 1500
}

test_a_damaged_page_does_not_enter_a_dump() {
    fill db 1 300
    fill db 301 301
    flip db/data $((10 * 4096 + 7))
    exits 1 redoubt backup db dump
    has err 'page 10'
    [ ! -e dump ] || fail "there is a dump"
}

test_repair_refuses_an_open_database_a_foreign_dump_and_a_gap() {
    fill db 1 10
    fill other 1 10
    exits 0 redoubt backup db dump
    exits 0 redoubt backup other foreign
    start_writer db 11
    await_acks db 1
    exits 3 redoubt repair db dump
    stop_writer
    fill db 1 2500
    flip db/data $((10 * 4096))
    exits 2 redoubt repair db foreign
    rm db/log/archive/0001-000001.*
    fingerprint db >before
    exits 1 redoubt repair db dump
    fingerprint db | is before
}

test_salvage_keeps_what_precedes_the_damage_and_names_the_rest() {
    fill db 1 10
    exits 0 redoubt backup db dump
    puts 11 30 | crashing db | cut -d ' ' -f 2 >>db.lsns
    flip_log db "$(sed -n 21p db.lsns)"
    cp db/log/0001-000000.log damaged
    exits 1 redoubt recover db
    exits 0 redoubt recover --salvage db --json
    holds out ".salvage.last_commit_lsn == $(sed -n 20p db.lsns)"
    holds out "[.salvage.given_up[].lsn] == [$(tail -n 9 db.lsns | paste -sd ,)]"
    cmp damaged db/log/salvaged-0001/0001-000000.log
    has_keys db 20
    puts 21 22 | crashing db >/dev/null
    has_keys db 22
    exits 0 redoubt restore dump new --log db
    has_keys new 22
}

test_salvage_refuses_when_pages_hold_what_it_would_give_up() {
    fill db 1 10
    (puts 11 30 && echo flush) | crashing db | cut -d ' ' -f 2 >>db.lsns
    flip_log db "$(sed -n 21p db.lsns)"
    fingerprint db >before
    exits 1 redoubt recover --salvage db
    has err 'already holds the change at LSN'
    fingerprint db | is before
}

test_salvage_gives_up_nothing_that_a_restart_can_keep() {
    fill db 1 30
    flip_log db "$(sed -n 5p db.lsns)"
    exits 0 redoubt recover --salvage db
    has out 'nothing was given up'
    [ "$(count_keys db)" = 30 ] || fail "keys were lost"
}

run_tests
