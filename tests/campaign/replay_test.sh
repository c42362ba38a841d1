#!/bin/bash
# Findings: shrinking, the story, and replay files as hostile input.
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

# One commit that is not synced, then a power cut.
write_finding() {
    jq "${1:-.}" >finding.json <<'END'
{"kind": "campaign-finding", "format": 1, "check": "lost-commit",
 "plan": {"workload": "random", "sync": false,
          "rounds": [{"transactions": [{"name": 1, "ops": [{"op": "put", "key": 5, "size": 9}]}]}]}}
END
}

test_sync_off_is_shrunk_to_one_lost_commit() {
    exits 1 redoubt campaign --sync off --jobs 1 --shrink 5m --workload random --out 'a b'
    has out "^  redoubt replay 'a b/lost-commit-.*json'"
    holds 'a b/result.json' '.findings[0] | .transactions == 1 and .operations == 1'
    local file=('a b'/lost-commit-*.json)
    holds "${file[0]}" '.story.transactions[0] | .outcome == "winner" and .begin_step < .end_step'
    exits 1 redoubt replay "${file[0]}" --json
    jq -S . "${file[0]}" | is <(jq -S . out)
}

test_replay_tells_the_story() {
    write_finding
    exits 1 redoubt replay finding.json
    has out 'T1 puts 0005 in t0, 9 bytes'
    has out 'T1 is acknowledged as committed'
    has out 'power cut'
    has out 'restarting the database'
    has out 'VIOLATION lost-commit'
    has out 'T1 \(which was acknowledged\)'
}

test_the_story_tells_which_writes_the_disk_lost() {
    write_finding '.plan.sync = true |
        .plan.rounds[0].faults = [{fault: "power-cut", after: 1, site: "io/sync"}]'
    exits 0 redoubt replay finding.json --json
    holds out '[.story.events[] | select(.type == "disk" and .outcome == "lost")] | length > 0'
    holds out '.story.transactions[0] | .outcome != "winner" and .fate == "absent"'
}

test_a_finding_that_no_longer_fails_says_so() {
    write_finding '.plan.sync = true | .message = "\u001b[2J"'
    exits 0 redoubt replay finding.json
    has out 'No violation this time'
    lacks out $'\033'
}

test_bad_files_are_refused_with_the_cause() {
    local edit words
    while IFS='#' read -r edit words; do
        write_finding "$edit"
        exits 2 redoubt replay finding.json
        has err "$words"
    done <<'END'
[.]#does not hold a JSON object
.kind = "other"#not a finding
.format = 2#later release
del(.plan)#"plan" must be an object
.plan.workload = "none"#"workload"
.plan.knobs.page_size = 3000#power of two
.plan.knobs.speed = 1#no knob "speed"
.plan.rounds[0].knobs.cache_pages = 1#round 1: "cache_pages" must be a whole number from 16
.plan.rounds = [range(257) | {}]#at most 256
.plan.rounds[1] = .plan.rounds[0]#two transactions are named 1
.plan.rounds[0].transactions[0].client = 16#"client"
.plan.rounds[0].transactions[0].ops[0].key = -1#operation 1: "key"
.plan.rounds[0].transactions[0].ops[0] += {count: 9999, size: 1000000}#more than 16 MiB
.plan.rounds[0].faults = [{fault: "eio", site: "nowhere"}]#no site "nowhere"
.plan.rounds[0].faults = [{fault: "bit-flip"}, {fault: "bit-flip"}]#only once
END
    exits 2 redoubt replay absent.json
    exits 2 redoubt replay .
    head -c 100000 /dev/zero | tr '\0' '[' >deep.json
    exits 2 redoubt replay deep.json
    yes ' ' | exits 2 redoubt replay /dev/stdin
    has err 'larger than 32 MiB'
}

run_tests
