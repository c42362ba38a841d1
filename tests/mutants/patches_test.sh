#!/usr/bin/env bash
# The planted bugs still fit the source, and their runner refuses what it should.
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

mutants() {
    "$REDOUBT_SOURCE/tests/mutants/run" "$@"
}

test_every_patch_applies() {
    needs patch
    exits 0 mutants --check
    has out '^All [0-9]+ patches apply'
}

test_a_stale_patch_is_named() {
    needs patch
    sed 's/^-  /-  gone();/' "$REDOUBT_SOURCE/tests/mutants/commit-before-sync.patch" >stale.patch
    exits 1 mutants --check --patches .
    has err 'stale.patch does not apply'
}

test_a_patch_must_say_what_the_mistake_is() {
    sed '/^#/d' "$REDOUBT_SOURCE/tests/mutants/commit-before-sync.patch" >mute.patch
    exits 1 mutants --check --patches=.
    has err 'first line of mute.patch'
}

test_the_list_gives_each_mistake() {
    exits 0 mutants --list
    has out '^commit-before-sync +A commit is acknowledged'
}

test_wrong_usage_is_refused() {
    exits 2 mutants no-such-bug
    has err "no planted bug is named 'no-such-bug'"
    exits 2 mutants --frobnicate
    exits 2 mutants --duration
    exits 2 mutants --patches .
    has err 'holds no patches'
}

test_a_directory_of_other_files_is_left_alone() {
    needs meson ninja rsync jq
    mkdir -p mine/source
    echo precious >mine/source/file
    exits 2 mutants --work mine commit-before-sync
    has err 'holds other files'
    is mine/source/file <<<precious
}

run_tests
