# shellcheck shell=bash
# What every shell test shares. A test file sources this, defines functions named test_*, and ends
# with run_tests. Each function runs under `set -e` in an empty directory of its own.

: "${REDOUBT:?run the tests through ./run tests or meson test}"
PATH=$(dirname "$REDOUBT"):$PATH

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# Ends the test, and says aloud why this machine cannot run it.
skip() {
    echo "SKIP: $*"
    exit 77
}

needs() {
    local program
    for program; do
        command -v "$program" >/dev/null || skip "$program is not installed"
    done
}

# exits STATUS COMMAND...: runs it, with its output in the files `out` and `err`.
exits() {
    local wanted=$1 status=0
    shift
    "$@" >out 2>err || status=$?
    [ "$status" = "$wanted" ] || fail "$* exited $status, not $wanted: $(tail -n 30 out err)"
}

# has FILE REGEX, lacks FILE REGEX
has() {
    grep -qE -- "$2" "$1" || fail "$1 lacks /$2/: $(head -n 40 "$1")"
}

lacks() {
    ! grep -qE -- "$2" "$1" || fail "$1 has /$2/: $(head -n 40 "$1")"
}

# is FILE: the file holds exactly what is on standard input.
is() {
    diff -u - "$1" >&2 || fail "$1 differs"
}

# holds FILE FILTER: the jq filter is true of the JSON in the file.
holds() {
    jq -e "$2" "$1" >/dev/null || fail "not true of $1: $2: $(head -c 2000 "$1")"
}

# ONLY=REGEX picks some of the tests.
run_tests() {
    local name scratch passed=0 failed=0
    for name in $(compgen -A function test_ | grep -E -- "${ONLY:-.}"); do
        scratch=$(mktemp -d "${TMPDIR:-/tmp}/redoubt-test-XXXXXX")
        (
            set -e
            cd "$scratch"
            "$name"
        )
        case $? in
        0) passed=$((passed + 1)) && echo "ok $name" ;;
        77) echo "skipped $name" ;;
        *) failed=$((failed + 1)) && echo "not ok $name" ;;
        esac
        rm -rf "$scratch"
    done
    [ "$failed" = 0 ] || exit 1
    [ "$passed" != 0 ] || exit 77
}
