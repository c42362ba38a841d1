#!/usr/bin/env bash
# The limits of docs/guarantees.md, under a cap on memory. Input at a limit works. Input past it is
# refused for that reason, and where it is endless, ending at all shows that the refusal is prompt.
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

MIB=1048576
SMALL=(--cache 1M --sync off)

# capped MIB ARGS...: the cap is on writable memory, which leaves out addresses that malloc reserves.
capped() (
    ulimit -d $(($1 * 1024))
    exec redoubt "${@:2}"
)

# repeat CHARACTER COUNT, endless CHARACTER
repeat() {
    head -c "$2" /dev/zero | tr '\0' "$1"
}

endless() {
    tr '\0' "$1" </dev/zero 2>/dev/null
}

test_the_cap_bites() {
    exits 3 capped 64 exec db --cache 128M </dev/null
    has err 'memory'
}

test_names_and_keys_work_at_their_limits_and_not_beyond() {
    local limit script
    while read -r limit script; do
        exits 0 capped 64 exec db "${SMALL[@]}" <<<"$(printf %b "${script//@/$(repeat x "$limit")}")"
        exits 2 capped 64 exec db "${SMALL[@]}" <<<"$(printf %b "${script//@/$(repeat x $((limit + 1)))}")"
        has err "$limit"
    done <<'END'
1000 put @ v
128 use @\nput k v
512 begin\nput k v\nprepare @\ncommit-prepared @
END
}

test_the_largest_value_goes_in_and_comes_out() {
    exits 2 capped 384 exec db "${SMALL[@]}" < <(printf 'put k ' && repeat v $((64 * MIB + 1)))
    has err '64 MiB|67108864'
    exits 0 capped 384 exec db "${SMALL[@]}" < <(printf 'put k ' && repeat v $((64 * MIB)))
    exits 0 capped 384 import copy --json < <(capped 256 export db --print)
    holds out ".bytes == $((64 * MIB + 1))"
}

test_an_endless_line_is_refused() {
    exits 2 capped 640 exec db "${SMALL[@]}" < <(endless x)
    has err 'line 1.*longer'
    exits 2 capped 128 import db < <(endless x)
    has err 'line 1.*longer'
    exits 2 capped 640 import db < <(printf 'VERSION=3\nformat=print\nHEADER=END\n k\n ' && endless x)
    has err 'line 5.*longer'
}

test_a_transaction_may_be_larger_than_memory_under_2pl_only() {
    awk 'BEGIN { print "begin"; for (i = 0; i < 6000; i++) printf "put %d %012000d\n", i, i }' >script
    exits 0 capped 64 exec db "${SMALL[@]}" < <(cat script && echo commit)
    has out '^committed'
    exits 2 capped 64 exec other "${SMALL[@]}" --concurrency occ --set write_set_memory=8M script
    has err 'write_set_memory'
}

test_a_script_has_up_to_a_thousand_sessions() {
    seq -f 'T%g: use t' 1001 >script
    exits 0 capped 64 exec db "${SMALL[@]}" < <(head -n 1000 script)
    exits 2 capped 64 exec db "${SMALL[@]}" script
    has err 'line 1001.*1000 sessions'
}

test_a_schedule_has_up_to_16_mib() {
    { printf 'r1(x) w2(x) c1 c2' && repeat ' ' $((16 * MIB - 17)); } >schedule
    exits 0 capped 128 history schedule
    exits 2 capped 128 history - < <(cat schedule && endless ' ')
    has err '16 MiB'
}

# Each read of the predicate counts 2000 times: once, and once for each item.
test_a_schedule_has_up_to_four_million_accesses() {
    { seq -f 'w1[x%g in P]' 1999 && echo c1 && seq 1999 | sed 's/.*/r2[P]/' && echo 'r2[y]'; } >schedule
    exits 0 capped 384 history schedule
    exits 2 capped 384 history - < <(cat schedule && echo 'r2[y]')
    has err 'limit of 4000000'
}

# history_with VALUE-COMMAND...: one transaction, with a member that the command prints.
history_with() {
    printf '{:type :ok, :process 0, :value [[:append 1 1]], :note '
    "$@"
    echo '}'
}

nested() {
    repeat '[' "$1" && repeat ']' "$1"
}

quoted() {
    printf '"' && "$@" && printf '"'
}

test_a_history_has_bounded_nesting_and_strings() {
    exits 0 capped 64 history - < <(history_with nested 255)
    exits 2 capped 64 history - < <(history_with endless '[')
    has err 'nest'
    exits 0 capped 128 history - < <(history_with quoted repeat x $((16 * MIB)))
    exits 2 capped 128 history - < <(history_with quoted endless x)
    has err '16 MiB'
}

# plan ROUNDS TRANSACTIONS
plan() {
    jq -cn "{kind: \"campaign-finding\", format: 1, plan: {workload: \"random\",
        rounds: ([{transactions: [range($2) | {name: (. + 1), end: \"commit\"}]}] + [range(1; $1) | {}])}}"
}

test_a_replay_file_has_bounded_size_rounds_and_transactions() {
    plan 256 20000 >plan.json
    repeat ' ' $((32 * MIB - $(wc -c <plan.json))) >padding
    # The simulator reserves this much, and touches little of it.
    exits 0 capped 3072 replay <(cat plan.json padding)
    exits 2 capped 64 replay <(cat plan.json && endless ' ')
    has err '32 MiB'
    exits 2 capped 64 replay <(plan 257 1)
    has err 'at most 256'
    exits 2 capped 64 replay <(plan 1 20001)
    has err '20000'
}

test_a_file_of_tiny_values_is_refused_before_it_fills_memory() {
    exits 2 capped 640 replay <(printf '{"a":[' && yes '{},' 2>/dev/null | tr -d '\n' 2>/dev/null)
    has err 'more than 4000000 values'
}

test_options_are_bounded() {
    exits 2 capped 64 campaign --runs 1 --jobs 1025
    has err 1024
    exits 2 capped 64 campaign --runs 1 --shard 1/100001
    has err 100000
    exits 2 capped 64 crashtest --jobs 257 --check true -- true
    has err 256
    exits 0 capped 64 exec db "${SMALL[@]}" <<<'put k v'
    exits 0 capped 64 dump db --txn "$(seq -s , 64)"
    exits 2 capped 64 dump db --txn "$(seq -s , 65)"
    has err 64
}

run_tests
