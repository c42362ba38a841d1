#!/usr/bin/env bash
# The man pages and the bash completion agree with --help and with the libraries.
# shellcheck source=../support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"
page=$REDOUBT_BUILD/tools/manual/redoubt.1
# shellcheck source=/dev/null
. "$REDOUBT_BUILD/tools/manual/redoubt"
mapfile -t commands < <(redoubt --help | sed -n '/^Commands:/,/^$/ s/^  \([a-z-]*\) .*/\1/p')
[ ${#commands[@]} -ge 12 ] || fail "cannot read the commands from --help"

options_in_help() {
    redoubt "$1" --help | sed -n '/^Options:/,/^$/ s/^  \(--[a-z0-9-]*\).*/\1/p' | sort
}

# offers WORD...: what a tab after `redoubt WORD...` offers; <dirnames> or <default> is left to readline.
offers() {
    # shellcheck disable=SC2317
    compopt() { echo "<$2>"; }
    # shellcheck disable=SC2034
    local COMP_WORDS=(redoubt "$@") COMP_CWORD=$# COMPREPLY
    _redoubt
    [ ${#COMPREPLY[@]} = 0 ] || printf '%s\n' "${COMPREPLY[@]}" | sort
}

test_the_page_has_every_command_with_its_options() {
    local command
    for command in "${commands[@]}"; do
        sed -n "/^\.SS $command:/,/^Example:/p" "$page" | grep -A1 '^\.TP' | sed 's/\\-/-/g' |
            sed -n 's/^\\fB\(--[a-z0-9-]*\).*/\1/p' | sort >listed
        options_in_help "$command" | grep -vx -- --help | is listed
    done
}

test_the_pages_typeset_cleanly_and_examples_can_be_pasted() {
    needs groff
    groff -man -ww -z -Tutf8 "$page" "$REDOUBT_SOURCE/man/redoubt.3" 2>warnings
    is warnings </dev/null
    groff -man -Tutf8 -P-cbou "$page" >text
    local command line
    for command in "${commands[@]}"; do
        redoubt "$command" --help | sed '1,/^Example:/d'
    done | while read -r line; do
        grep -qF -- "$line" text || fail "the page lacks: $line"
    done
}

test_the_library_page_names_exactly_what_is_exported() {
    sed -n '/^\.SS redoubt\//,/^\.SH/p' "$REDOUBT_SOURCE/man/redoubt.3" | grep -oE 'redoubt_\w+' |
        sort -u >named
    sed -n 's/^ \(.*\)@Base .*/\1/p' "$REDOUBT_SOURCE"/debian/*.symbols | sort | is named
}

test_every_command_and_option_is_completed() {
    local command
    offers help '' >offered
    printf '%s\n' "${commands[@]}" | sort | is offered
    for command in "${commands[@]}"; do
        offers "$command" -- >offered
        options_in_help "$command" | is offered
    done
}

test_values_and_operands_are_completed() {
    {
        offers camp
        offers campaign --model o
        offers campaign --model = h
        offers campaign --sync =
        offers campaign --seed ''
        offers campaign --out ''
        offers restore --json ''
        offers crashtest --check true -- compge
        offers crashtest --check true -- gzip --
        offers '' --
    } >offered
    printf '%s\n' campaign ordered hostile off on '<dirnames>' '<default>' compgen '<default>' |
        is offered
}

test_the_values_that_the_completion_lists_itself_are_those_of_help() {
    local option
    for option in --io --concurrency --isolation; do
        offers exec $option '' >offered
        redoubt exec --help | awk -v option=$option '/^  --/ { on = $1 == option; $1 = $2 = "" } on' |
            sed 's/(the default)//' | grep -oE '[a-z0-9_-]+' | grep -vx or | sort | is offered
    done
}

run_tests
