#!/bin/bash
# Runs the interleavings of anomalies/ on every scheme and level. The catalogue of anomalies is that
# of Martin Kleppmann's Hermitage; each script starts from x = 10 and y = 20.
#
# An anomaly occurs if the output, its lines joined by |, matches every "# if:" of its script.
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

anomalies=$REDOUBT_SOURCE/tests/isolation/anomalies
columns=(2pl/read-uncommitted 2pl/read-committed 2pl/repeatable-read 2pl/serializable
    to/serializable occ/serializable mvcc/read-committed mvcc/snapshot mvcc/serializable)

# By the definitions of the levels, as numbers of scripts.
declare -A permitted=(
    [read-uncommitted]='02 03 04 05 06 07 08 09 10 11 12 13 14 15'
    [read-committed]='06 07 08 09 10 11 12 13 14 15'
    [repeatable-read]='11 12 15'
    [snapshot]='13 14 15'
    [serializable]=''
)

start_afresh() {
    printf '%s\n' 'drop main' 'put x 10' 'put y 20'
}

# play SCHEME/LEVEL: runs standard input after the setup, and prints the output as one line.
play() {
    { start_afresh && cat; } >script
    exits 0 timeout 60 redoubt exec db script --concurrency "${1%/*}" --isolation "${1#*/}"
    local lines
    mapfile -t lines <out
    printf '|%s' "${lines[@]}" ''
}

# shows SCRIPT OUTPUT
shows() {
    local line
    while read -r line; do
        [[ $line != '# if: '* || $2 =~ ${line#'# if: '} ]] || return 1
    done <"$1"
}

# play_all SCHEME/LEVEL: a line of output for each script, from one process.
play_all() {
    local script
    for script in "$anomalies"/*.txt; do
        cat "$script" && echo 'get end' && start_afresh
    done | play "$1" | sed 's/end not found/\n/g'
}

# cell SCRIPT SCHEME/LEVEL OUTPUT
cell() {
    local output=$3 number=${1##*/} words=()
    number=${number%%-*}
    if shows "$1" "$output"; then
        [[ ${permitted[${2#*/}]} == *$number* ]] || fail "$2 lets ${1##*/} occur: $output"
        echo '**occurs**'
        return
    fi
    [[ ${permitted[${2#*/}]} != *$number* ]] || fail "$2 does not let ${1##*/} occur: $output"
    [[ $output == *committed* ]] || fail "under $2, nothing of ${1##*/} commits: $output"
    [[ $output != *waiting* ]] || words+=(wait)
    [[ $output != *'aborted ('* ]] || words+=(abort)
    local IFS=+
    echo "${words[*]:-no}"
}

test_forbidden_anomalies_are_prevented_and_permitted_ones_occur_as_the_manual_says() {
    local script column row line=0
    set -o pipefail
    echo 'put x 10' | redoubt exec db
    for column in "${columns[@]}"; do
        play_all "$column" >"${column/\//-}"
    done
    for script in "$anomalies"/*.txt; do
        line=$((line + 1))
        row="| $(sed -n 's/^# anomaly: //p' "$script") |"
        for column in "${columns[@]}"; do
            row+=" $(cell "$script" "$column" "$(sed -n ${line}p "${column/\//-}")") |"
        done
        echo "$row"
    done >table
    sed -n '/^| anomaly /,/^$/p' "$REDOUBT_SOURCE/docs/isolation.md" | sed '1,2d;$d' | is table
}

test_each_script_knows_its_anomaly_when_it_sees_it() {
    local script
    for script in "$anomalies"/*.txt; do
        shows "$script" "|$(sed -n 's/^# such as: //p' "$script")|" || fail "$script is blind"
        ! shows "$script" '|' || fail "$script sees its anomaly in no output at all"
    done
}

test_disjoint_transactions_neither_wait_nor_abort_even_in_a_new_table() {
    local column output
    echo 'put x 10' | redoubt exec db
    for column in "${columns[@]}"; do
        output=$(printf '%s\n' 'T1: begin' 'T2: begin' 'T2: get y' 'T1: get x' 'T1: put x 11' \
            'T2: put y 21' "use new-${column/\//-}" 'T1: put a 1' 'T2: put b 2' 'T2: commit' \
            'T1: get a' 'T1: commit' | play "$column")
        [[ $output =~ 'T2: committed'.*'T1: committed' && $output != *waiting* ]] ||
            fail "$column: $output"
    done
}

test_a_snapshot_is_taken_by_the_first_statement() {
    echo 'put x 10' | redoubt exec db
    [[ $(printf '%s\n' 'T1: begin' 'put x 11' 'T1: get x' 'put x 12' 'put y 22' 'T1: scan' |
        play mvcc/snapshot) == '|T1: x 11|T1: x 11|T1: y 20|'* ]] || fail "$(cat out)"
}

test_a_snapshot_writer_goes_on_when_the_one_before_it_aborts() {
    echo 'put x 10' | redoubt exec db
    [[ $(printf '%s\n' 'T1: begin' 'T2: begin' 'T1: put x 11' 'T2: put x 12' 'T1: abort' \
        'T2: commit' 'get x' | play mvcc/snapshot) == *waiting*'T2: committed'*'|x 12|' ]] ||
        fail "$(cat out)"
}

test_a_read_behind_a_prepared_transaction_shows_as_waiting() {
    local scheme
    echo 'put x 10' | redoubt exec db
    for scheme in 2pl to occ; do
        [[ $(printf '%s\n' 'T1: begin' 'T1: put x 11' 'T1: prepare g' 'T2: get x' \
            'commit-prepared g' | play $scheme/serializable) == *'T2: waiting'*'T2: x 11|' ]] ||
            fail "$scheme: $(cat out)"
    done
}

test_a_combination_that_does_not_exist_is_refused() {
    local scheme level
    for scheme in 2pl to occ mvcc; do
        for level in "${!permitted[@]}"; do
            [[ " ${columns[*]} " != *" $scheme/$level "* ]] || continue
            exits 2 redoubt exec db /dev/null --concurrency $scheme --isolation "$level"
            has err "the $scheme scheme has no $level level"
        done
    done
}

run_tests
