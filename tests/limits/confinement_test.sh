#!/usr/bin/env bash
# What is ours stays private, and a file from a stranger stays in its place.
# shellcheck source=tests/media/lib.sh
. "$REDOUBT_SOURCE/tests/media/lib.sh"

test_databases_dumps_and_archives_are_private_whatever_the_umask() {
    local mask
    for mask in 000 027; do
        mkdir "$mask" && cd "$mask"
        umask "$mask"
        echo 'put a 1' | redoubt exec db "${SMALL[@]}" --set log_dir="$PWD/elsewhere" >/dev/null
        redoubt backup db first.dump >/dev/null
        redoubt archive db --to "$PWD/archive" >/dev/null
        fill db 1 1200 && rm db.lsns
        echo checkpoint | redoubt exec db
        redoubt restore first.dump restored --log db/log >/dev/null
        redoubt export db | redoubt import imported >/dev/null
        compgen -G 'archive/*.logz' >/dev/null || fail "nothing was archived"
        find . -mindepth 1 ! -type l -perm /077 >../exposed
        cd ..
        is exposed </dev/null
    done
}

test_a_database_in_a_public_directory_has_private_files() {
    umask 000
    mkdir db
    echo 'put a 1' | redoubt exec db "${SMALL[@]}" >/dev/null
    find db -mindepth 1 -perm /077 >exposed
    is exposed </dev/null
}

# A dump holds no path, and the fuzz target `dump` checks the whole disk after each edited one.
test_a_restore_does_not_write_where_the_dumped_database_did() {
    echo 'put a 1' | redoubt exec db "${SMALL[@]}" --set log_dir="$PWD/elsewhere" >/dev/null
    redoubt archive db --to "$PWD/archive" >/dev/null
    redoubt backup db the.dump >/dev/null
    fingerprint db elsewhere archive >before
    redoubt restore the.dump new >/dev/null
    fill new 1 1200
    echo checkpoint | redoubt exec new
    fingerprint db elsewhere archive | is before
    [ -z "$(find new -type l)" ] || fail "the restored database has a link"
}

test_a_restore_follows_no_link_in_its_destination() {
    echo 'put a 1' | redoubt exec db "${SMALL[@]}" >/dev/null
    redoubt backup db the.dump >/dev/null
    mkdir outside new
    ln -s ../outside new/log
    ln -s ../outside/data new/data
    exits 2 redoubt restore the.dump new
    rmdir outside
}

# finding ENTRIES [DATA]: a crash test's finding whose tree holds those entries below its root.
finding() {
    local hex
    hex=$(printf %s "${2:-}" | gzip | od -An -v -tx1 | tr -d ' \n')
    jq -n --arg hex "$hex" --arg command "touch $PWD/outside/ran" "
        def file(\$parent; \$name): {\$parent, \$name, mode: 33188, size: 0, extents: []};
        def link(\$name; \$size): {parent: 0, \$name, mode: 41471, \$size, extents: [0, \$size]};
        {kind: \"crashtest-finding\", format: 1, summary: \"s\", model: \"posix\",
         check: \$command, setup: \$command, command: [\"sh\", \"-c\", \$command], replay: \$command,
         tree: [{mode: 16877}, $1], stdout: {size: 0, extents: []}, data_hex: \$hex}" >finding.json
}

test_a_replay_writes_nothing_outside_its_destination() {
    local entries target=$PWD/outside
    mkdir outside
    for entries in 'file(0; "../../outside/x")' "file(0; \"$target/x\")" 'file(0; "..")' \
        'file(0; "x") + {name_hex: "2e2e2f78"}' 'file(0; "x") + {mode: 8630}' \
        'file(0; "x") + {same_as: 0}' 'file(7; "x")'; do
        finding "$entries"
        exits 2 redoubt replay finding.json --out rebuilt
        has err 'not a valid finding'
    done
    for entries in 'file(1; "x")' 'file(0; "l/x")' 'file(0; "l")'; do
        finding "link(\"l\"; ${#target}), $entries" "$target"
        exits 2 redoubt replay finding.json --out rebuilt
        has err 'not a valid finding'
    done
    [ ! -e rebuilt ] || fail "a refused finding left something"
    rmdir outside
}

test_a_replay_changes_nothing_through_a_link_and_grants_no_privilege() {
    local target=$PWD/precious
    (umask 077 && echo kept >precious)
    finding "link(\"l\"; ${#target}), {parent: 0, name: \"again\", same_as: 1},
             file(0; \"setuid\") + {mode: 36333}" "$target"
    exits 1 redoubt replay finding.json --out rebuilt
    stat -c '%a %h %s' precious rebuilt/state/setuid >modes
    is modes <<<$'600 1 5\n755 1 0'
}

test_a_replay_runs_a_command_from_the_file_only_when_asked() {
    mkdir outside
    finding 'file(0; "x")'
    exits 1 redoubt replay finding.json
    has out 'pass --run-check'
    exits 1 redoubt replay finding.json --json
    exits 0 redoubt replay finding.json --check true
    [ ! -e outside/ran ] || fail "the file's command was run"
    exits 0 redoubt replay finding.json --run-check
    [ -e outside/ran ] || fail "the file's command was not run when asked for"
}

run_tests
