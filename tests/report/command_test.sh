#!/usr/bin/env bash
# --html and --junit. The pages are well-formed XML too, so that xmllint can ask about them.
# shellcheck source=tests/support/lib.sh
. "$(dirname "$0")/../support/lib.sh"
# shellcheck source=tests/report/fixtures.sh
. "$(dirname "$0")/fixtures.sh"

ask() {
    xmllint --xpath "string($2)" "$1"
}

# true_of FILE XPATH
true_of() {
    needs xmllint
    [ "$(ask "$1" "boolean($2)")" = true ] || fail "not true of $1: $2"
}

inert() {
    true_of "$1" 'not(//script | //img | //link | //@src | //@onerror | //@href[not(starts-with(., "#"))])'
    ask "$1" / | grep -qF -- "$MARKUP" || fail "$1 has lost the text"
    lacks "$1" '[[:cntrl:]]|url\([^#]'
}

test_a_campaign_shows_verdict_then_coverage_then_pictures() {
    failed_campaign results
    exits 1 redoubt report results --html page.html --junit junit.xml
    true_of page.html '//main/*[1][.//b = "FAIL"]/following::h2[. = "Coverage"]/following::figure'
    local findings
    findings=$(jq '.findings | length' results/result.json)
    true_of page.html "count(//article[.//svg//rect][.//*[@class = 'mark crash']]) = $findings"
    true_of page.html "//div[span = 'crashes verified']/b = $(jq .crashes results/result.json)"
    true_of junit.xml "/testsuites/@failures = $findings and count(//testcase/failure) = $findings"
}

test_a_sound_campaign_passes_and_one_with_a_missing_shard_does_not() {
    exits 0 redoubt campaign --runs 4 --shard 1/2 --out 1 --html page.html --junit junit.xml
    true_of page.html '//header//b = "PASS" and not(//figure)'
    true_of junit.xml '//testsuite[@tests = 1][@failures = 0][@errors = 0] and not(//failure | //error)'
    exits 3 redoubt report 1 --html page.html --junit junit.xml
    true_of page.html '//header//b = "UNDECIDED"'
    true_of junit.xml '//testsuite/@errors = 1 and //testcase/error'
}

test_the_replay_command_runs_as_shown_from_any_directory_name() {
    local dir
    for dir in "a b'c\"\$(touch ran)<i>" $'new\nline\e\xff\\\'' -dash; do
        failed_campaign results
        mv -- results "$dir"
        exits 1 redoubt report --html page.html -- "$dir"
        true_of page.html '//pre'
        exits 1 bash -c "$(ask page.html '//b[. = "Replay"]/following::pre')"
        [ ! -e ran ]
    done
}

test_only_a_crash_makes_a_loser_and_ends_its_bar() {
    local file
    failed_campaign results
    file=results/$(jq -r '.findings[0].file' results/result.json)
    jq '.story = {
        transactions: [{name: 1, begin_step: 1, end_step: 9, outcome: "loser"},
                       {name: 2, begin_step: 7, end_step: 9, outcome: "loser"}],
        events: [{step: 1, type: "begin", txn: 1}, {step: 4, type: "crash"},
                 {step: 7, type: "begin", txn: 2}, {step: 9, type: "violation"}]}' "$file" >edited
    mv edited "$file"
    exits 1 redoubt report results --html page.html
    true_of page.html '//g/title = "T1 loser, step 1 to 4" and //g/title = "T2 running, step 7 to 9"'
}

test_a_finding_whose_file_is_gone_still_counts() {
    failed_campaign results
    find results -type f ! -name result.json -delete
    exits 1 redoubt report results --html page.html
    has err 'no picture'
    true_of page.html '//article/h3 and //b = "No picture"'
}

test_markup_in_a_campaign_stays_text() {
    marked_up_campaign results
    exits 1 redoubt report results --html page.html --junit junit.xml
    inert page.html
    inert junit.xml
    true_of page.html '//figure//b = "I/O kept" and //figure//b = "I/O lost" and //figure//b = "I/O torn"'
}

test_markup_in_a_crashtest_stays_text() {
    saved_crashtest moved fail
    exits 1 redoubt report moved --html page.html --junit junit.xml
    inert page.html
    inert junit.xml
    true_of page.html '//figure//b = "#1 kept" and //figure//b = "#2 lost" and //figure//b = "#3 torn"'
    true_of page.html '//pre = "redoubt replay moved/finding-1/finding.json"'
    lacks page.html never-trust-this
    lacks out '[[:cntrl:]]'
}

test_a_log_is_drawn_with_its_outcomes_and_its_keys_stay_text() {
    marked_up_database db
    exits 0 redoubt dump db --html page.html
    true_of page.html 'not(//script | //img) and contains(//figure, "<script>alert(2)")'
    for word in winner aborted 'in doubt' loser; do
        true_of page.html "count(//figure//b[contains(., '$word')]) = 1"
    done
    true_of page.html 'count(//svg[@class = "mark checkpoint"]) = 2 and //svg[@class = "mark crash"]'
    exits 0 redoubt dump db --html page.html --limit 1
    true_of page.html 'count(//figure//b) = 1 and contains(//figure//b, "loser")'
    redoubt recover db >said
    exits 0 redoubt dump db --html page.html
    true_of page.html 'not(//svg[@class = "mark crash"])'
    printf 'junk' | dd of=db/log/0001-000000.log bs=1 seek=8230 conv=notrunc status=none
    exits 1 redoubt dump db --html page.html
    true_of page.html '//header[.//b = "FAIL"][contains(., "damaged at offset")]'
}

test_several_crashtests_share_a_report_with_the_worst_verdict() {
    saved_crashtest good pass
    saved_crashtest open undecided
    saved_crashtest bad fail
    exits 0 redoubt report good --json
    holds out '.kind == "crashtest" and .states == 1234'
    exits 3 redoubt report good open
    exits 1 redoubt report good open bad --json --html page.html --junit junit.xml
    holds out '.states == 3702 and .violations == 7 and (.results | length) == 3'
    true_of page.html '//h1 = "1 of 3 crash tests passed" and (//header)[1]//b = "FAIL"'
    true_of junit.xml '/testsuites[@tests = 3][@failures = 1][@errors = 1]'
}

test_a_broken_result_never_passes() {
    local edit
    saved_crashtest good pass
    mkdir broken
    for edit in 'del(.verdict)' '.verdict = "fine"' '.violations = "3"' '.format = 2' \
        '.findings = [{}]' '.kind = "campaign"'; do
        jq "$edit" good/result.json >broken/result.json
        exits 2 redoubt report good broken --junit junit.xml
        has err broken/result.json
        [ ! -e junit.xml ]
    done
    jq '.violations = 1' good/result.json >broken/result.json
    exits 1 redoubt report broken
}

test_a_report_that_cannot_be_written_says_so_and_spares_a_database() {
    saved_crashtest good pass
    exits 3 redoubt report good --html absent/page.html
    has err 'cannot create absent/page.html'
    exits 3 redoubt report good --junit /dev/full
    echo 'put a 1' | redoubt exec db >said
    exits 2 redoubt dump db --html db/log/0001-000000.log
    exits 2 redoubt dump db --html db/data
    exits 0 redoubt verify db
}

test_crashtest_writes_the_same_reports_itself() {
    redoubt crashtest --check true -- touch a >said 2>&1 || skip "crashtest cannot run: $(cat said)"
    for _ in first again; do
        # shellcheck disable=SC2016
        NAME='<b>&.txt' exits 1 redoubt crashtest --setup 'echo old >"$NAME"' \
            --check 'test -s "$NAME"' --out results --html page.html --junit junit.xml \
            -- sh -c 'echo new >"$NAME"'
    done
    true_of junit.xml 'contains(//failure/@message, "<b>&.txt")'
    exits 1 redoubt report results --html later.html --junit later.xml
    is page.html <later.html
    is junit.xml <later.xml
    exits 1 bash -c "$(ask page.html '//b[. = "Replay"]/following::pre')"
    has out 'truncation of <b>&.txt'
}

test_the_recipe_for_ci_runs_as_written() {
    redoubt crashtest --check true -- touch a >said 2>&1 || skip "crashtest cannot run: $(cat said)"
    # shellcheck disable=SC2016
    sed -n '/^```sh$/,/^```$/{/^```/!p}' "$REDOUBT_SOURCE/docs/reports.md" >recipe
    exits 0 sh recipe
    true_of crash.xml 'count(//testsuite) = 2 and not(//failure | //error)'
    sed -i 's/ --synchronous//' recipe
    exits 1 sh recipe
    true_of crash.xml 'count(//testsuite) = 2 and contains(//failure, "crash/gzip/finding-1")'
}

run_tests
