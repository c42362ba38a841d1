#!/bin/bash
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

samples=$REDOUBT_SOURCE/../shared/histories

test_published_verdicts_on_histories_match() {
    [ -d "$samples" ] || skip "$samples is not there"
    local file model valid names name rows=0
    while IFS=$'\t' read -r file model valid names; do
        exits "$([ "$valid" = true ] && echo 0 || echo 1)" \
            redoubt history "$samples/list-append/$file" --model "$model" --json
        has out "\"valid\": ?$valid"
        for name in ${names//,/ }; do
            [ "$name" = - ] || has out "\"anomaly\": ?\"$name\""
        done
        rows=$((rows + 1))
    done < <(tail -n +2 "$samples/list-append/expected.tsv")
    [ "$rows" -gt 0 ]
}

test_published_classes_of_schedules_match() {
    [ -d "$samples" ] || skip "$samples is not there"
    local schedule classes class rows=0
    while IFS=$'\t' read -r schedule classes _; do
        redoubt history - --json <<<"$schedule" >out || [ $? = 1 ]
        for class in ${classes//,/ }; do
            class=${class/=yes/\": ?true}
            has out "\"${class/=no/\": ?false}"
        done
        rows=$((rows + 1))
    done < <(tail -n +2 "$samples/schedules.tsv")
    [ "$rows" -gt 0 ]
}

test_a_schedule_gets_its_classes_a_cycle_and_a_drawing() {
    echo 'r1(x) r2(x) w2(x) c2 w1(x) c1' >schedule
    exits 1 redoubt history schedule
    has out 'T1 -> T2: r1\(x\) before w2\(x\)'
    exits 1 redoubt history schedule --json
    holds out '[.CSR, .VSR, .RC, .ACA, .ST] == [false, false, true, true, true]'
    holds out '.anomalies == ["lost update"] and (.cycle | sort) == ["T1", "T2"]'
    exits 0 redoubt history schedule --model recoverable
    exits 2 redoubt history schedule --model snapshot-isolation
    exits 0 redoubt history --schedule 'w1(a"b) w2(a"b) r3(a"b) w4(y) a4' --dot
    is out <<'EOF'
digraph conflicts {
  "T1";
  "T2";
  "T3";
  "T1" -> "T2" [label="a\"b"];
  "T1" -> "T3" [label="a\"b"];
  "T2" -> "T3" [label="a\"b"];
}
EOF
}

test_edn_as_jepsen_writes_it_is_read() {
    cat >history <<'EOF'
; a stale read
[#jepsen.history.Op{:index 0 :type :invoke :process 0 :f :txn :value [[:append :x 1]]}
 {:value ["n1" {"n1" #{1 2}}] :type :info :f :kill :process :nemesis :c \] :at #inst "2020"}
 #_{:type :ok :process 0 :value [[:append :x 9]]}
 {:index 2 :type :ok :process 0 :value ([:append :x 1N]) :note "a \" ] quote" :x ##Inf}
 {:index 3 :type :invoke :process 1 :value [[:r :x nil] [:append [1 "k"] -1]]}
 {:index 4 :type :ok :process 1 :value [[:r :x nil] [:append [1 "k"] -1]]}
 {:index 5 :type :invoke :process 2 :value [[:append :y "never completes"]]}
 {:index 6 :type :invoke :process 1 :value [[:r :y nil]]}
 {:index 7 :type :ok :process 1 :value [[:r :y ["never completes"]]]}]
EOF
    exits 0 redoubt history history --model serializable
    exits 1 redoubt history history
    is out <<'EOF'
not valid under strict-serializable (transactions: 3 ok, 0 fail, 1 info)
G-single-item-realtime: a cycle with one anti-dependency
  T4 -rw-> T2: T4 read key :x as [], before T2 appended 1
  T2 -realtime-> T4: T2 completed before T4 was invoked
EOF
    mv out expected
    sed 's/$/\r/' history | iconv -f UTF-8 -t UTF-16 >windows
    exits 1 redoubt history windows
    is out <expected
}

test_what_cannot_be_decided_exits_3() {
    exits 3 redoubt history - --json <<<'[]'
    holds out '.valid == null'
    exits 3 redoubt history - <<'EOF'
{"type": "ok", "process": 0, "value": [["append", "x", 1]]}
{"type": "ok", "process": 1, "value": [["append", "x", 1]]}
EOF
    has err 'T0 and T1 both append 1 to key "x"'
}

test_a_broken_history_is_refused_with_line_and_column() {
    local text message
    while IFS='|' read -r text message; do
        exits 2 redoubt history - < <(printf '\n%s' "$text")
        has err "line 2, column $message"
    done <<'EOF'
[{"type":"ok","value":[["append",1,1]]}|40: the input ends
[{"type":"ok" "value":[]}]|15: expected ','
[{"type":oops}]|10: 'oops' is not
[{"type":"ok","value":[["r",1,[1 2]]]}]|34: expected ','
{:type :ok :value [[:r 1 [1]]}|30: expected '\]'
{:type :done}|8: the type must be
{:type :ok :value [[:w 1 1]] :process 1}|21: expected append or r
{:type :ok :value [[:r 1 1]]}|26: expected a list
{:type :ok :error "cut|19: this string is never closed
{:type :ok :value []} 7|23: expected an operation
{:value []}|11: .* has no type
{:type}|7: the last key
EOF
    exits 2 redoubt history - < <(printf '{:a ' && head -c 100000 /dev/zero | tr '\0' '[')
    has err 'nested deeper'
}

run_tests
