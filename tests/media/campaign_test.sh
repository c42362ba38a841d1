#!/usr/bin/env bash
# Media recovery under the campaign. tests/mutants shows that it can fail.
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

test_a_media_campaign_meets_every_disaster_and_repeats_exactly() {
    exits 0 redoubt campaign --media --runs 40 --jobs 1 --json
    holds out '.violations == 0 and .media'
    holds out '[.. | objects | select(has("dumps")) | .dumps, .restores, .restores_refused,
        .restores_of_recovered_databases, .pages_repaired, .salvages, .media_jobs_interrupted] |
        length == 7 and all(. > 0)'
    mv out first
    exits 0 redoubt campaign --media --runs 40 --jobs 2 --json
    holds out ".digest == $(jq .digest first)"
}

test_a_default_campaign_has_its_share() {
    exits 0 redoubt campaign --runs 60 --jobs 1 --json
    holds out '[.. | objects | select(has("restores")) | .restores] | add > 0'
}

test_it_runs_on_real_files() {
    exits 0 redoubt campaign --media --mode kill --workload bank --runs 1 --jobs 1
    exits 2 redoubt campaign --media --workload append
}

run_tests
