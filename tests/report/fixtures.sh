# shellcheck shell=bash
# Results whose every text tries to be markup.

MARKUP="<img src=x onerror=alert(1)></svg><script>alert(2)</script>]]>&amp;'\""

# A campaign with findings, in the directory $1.
failed_campaign() {
    exits 1 redoubt campaign --sync off --runs 8 --jobs 1 --out "$1"
}

marked_up_campaign() {
    local file
    failed_campaign "$1"
    for file in "$1"/*.json; do
        jq --arg markup "$MARKUP"$'\e[2J\x01' '
            if .story then .story.events += [
                ("kept", "lost", "torn") as $fate |
                {step: 9000, round: 1, type: "disk", outcome: $fate, issued_step: 8000, text: ""}]
            else . end |
            (.. | objects | select(has("text")).text) |= "x: " + $markup + . |
            (.. | objects | select(has("message")).message) |= $markup' "$file" >edited
        mv edited "$file"
    done
}

# What crashtest saves in the directory $1, with the verdict $2. It needs no FUSE.
saved_crashtest() {
    mkdir "$1"
    jq -n --arg markup "$MARKUP"$'\e[2J\x01' --arg verdict "$2" '{
        kind: "crashtest", format: 1, command: ["cp", $markup], setup: $markup, check: $markup,
        model: "posix", verdict: $verdict, states: 1234, seconds: 1.5, warnings: [$markup],
        violations: (if $verdict == "fail" then 7 else 0 end),
        findings: [select($verdict == "fail") | {
            summary: $markup, model: "posix", fix: $markup, states: 7, crash_after: 3,
            replay: "never-trust-this", check_result: {text: "exited with status 1", output: $markup},
            operations: ["kept", "lost", "torn"] | to_entries | map(
                {number: (.key + 1), fate: .value, text: ("write " + $markup * 4), process: $markup})
        }]}' >"$1/result.json"
}

marked_up_database() {
    local word=${MARKUP//\"/\\\"}
    printf '%s\n' "use \"$word\"" "put \"$word\" 1" begin 'put a 1' abort 'T1: begin' \
        "T1: use \"$word\"" 'T1: put b 1' "T1: prepare \"$word\"" 'T2: begin' "T2: use \"$word\"" \
        'T2: put z 1' checkpoint crash >script
    (redoubt exec "$1" script >said || true) 2>/dev/null
}
