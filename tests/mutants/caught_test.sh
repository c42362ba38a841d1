#!/usr/bin/env bash
# The default campaign catches a few of the planted bugs, and the runner reports one that escapes.
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

mutants() {
    "$REDOUBT_SOURCE/tests/mutants/run" --work "$REDOUBT_BUILD/mutants-test" --baseline 1s "$@"
}

test_planted_bugs_are_caught_and_shrunk() {
    needs patch meson ninja rsync jq
    exits 0 mutants commit-before-sync no-torn-page-protection loser-locks-not-retaken
    has out '^commit-before-sync +caught +[0-9]+ +[0-9.]+ +[a-z-]+ +[0-5]$'
    has out '^Caught 3 of 3'
    has "$REDOUBT_BUILD/mutants-test/findings/commit-before-sync/story.txt" VIOLATION
}

test_a_harmless_change_escapes() {
    needs patch meson ninja rsync jq
    cat >harmless.patch <<'END'
# Adds a file that nothing uses
--- /dev/null
+++ b/unused.txt
@@ -0,0 +1 @@
+unused
END
    exits 1 mutants --patches . --duration 1s --markdown
    has out '^\| harmless \| Adds a file that nothing uses \| ESCAPED \|'
    has out '^Escaped: harmless'
}

run_tests
