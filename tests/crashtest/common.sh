# shellcheck shell=bash
# What the tests of crashtest share.

# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"
PATH=$REDOUBT_BUILD/tests/crashtest:$PATH

needs jq
if ! probe=$(redoubt crashtest --check true -- touch probe 2>&1 </dev/null); then
    grep -q 'cannot mount a FUSE' <<<"$probe" || fail "$probe"
    skip "FUSE is not available: $probe"
fi

needs_seccomp() {
    ! grep -q seccomp <<<"$probe" || skip "seccomp notification is not available"
}

# verdicts "process=pass ordered=fail" ARGUMENTS...: leaves the last result in `out`.
verdicts() {
    local wanted status
    for wanted in $1; do
        status=1
        [ "${wanted#*=}" = fail ] || status=0
        exits "$status" redoubt crashtest --json --states "${STATES:-60}" --model "${wanted%=*}" \
            "${@:2}" </dev/null
    done
}

# once_saved CHECK: a check that binds only after "saved" was printed.
once_saved() {
    echo "! grep -q saved \"\$REDOUBT_STDOUT\" || { $1; }"
}

# expected SCRIPT: the verdicts in an example's "expect:" line.
expected() {
    sed -n 's/^# expect: //p' "$1"
}

# example "VERDICTS" SCRIPT [OPTION...]
example() {
    local script
    script=$(printf 'bash %q' "$2")
    verdicts "$1" "${@:3}" --setup "$script setup" --check "$script check" -- bash "$2" workload
}
