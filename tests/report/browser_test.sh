#!/usr/bin/env bash
# The pages as headless Chromium lays them out: wide and narrow, light and dark.
# shellcheck source=tests/support/lib.sh
. "$(dirname "$0")/../support/lib.sh"
# shellcheck source=tests/report/fixtures.sh
. "$(dirname "$0")/fixtures.sh"
probe=$(readlink -f "$(dirname "$0")/probe.html")

# Leaves in `seen` what the probe found of each page at each width.
look() {
    local flags=(--headless --disable-gpu --disable-quic --no-first-run --disable-sync
        --disable-background-networking --disable-component-update --allow-file-access-from-files
        --user-data-dir="$PWD/profile" "$@")
    [ "$(id -u)" != 0 ] || flags+=(--no-sandbox)
    "${CHROMIUM:-chromium}" "${flags[@]}" --dump-dom "file://$PWD/probe.html" >dom 2>complaints || true
    ! grep -q 'No usable sandbox' complaints || skip "Chromium cannot make its sandbox here"
    sed -n 's/.*<pre id="seen">\(\[.*\]\)<.*/\1/p' dom >seen
    [ -s seen ] || fail "Chromium showed nothing: $(tail -n 5 complaints)"
}

test_every_page_fits_its_window_and_keeps_markup_as_text() {
    needs "${CHROMIUM:-chromium}"
    marked_up_campaign campaign
    saved_crashtest crashtest fail
    marked_up_database db
    exits 1 redoubt report campaign --html campaign.html
    exits 1 redoubt report crashtest --html crashtest.html
    exits 0 redoubt dump db --html dump.html
    # The probe must be able to fail.
    sed 's|</main>|<img><p style="width:3000px">x</p>&|' dump.html >broken.html
    cp "$probe" probe.html
    for scheme in 1 0; do
        look --blink-settings=preferredColorScheme=$scheme
        holds seen 'map(select(.page == "broken")) | length == 2 and all(.overflows and .foreign > 0)'
        holds seen "map(select(.page != \"broken\")) | length == 6 and all(
            (.overflows | not) and .foreign == 0 and .markup_shown and .verdict_top < 100 and
            .bars >= 3 and .misplaced == 0 and .dark == ($scheme == 0) and .contrast >= 4.5)"
    done
}

run_tests
