#!/bin/bash
# What a long recording costs: 100,000 operations, in three shapes, under the default budget.
#     bench/crashtest/scale.sh synced|unsynced|files [OPTION...]
# Needs perl, jq and GNU time, and about 2 GiB in TMPDIR.
# shellcheck disable=SC2016 # the quoted programs are Perl's
set -e
overwrite='use IO::Handle; $| = 1; srand 1; open my $f, "+<", "data" or die;
    for my $i (1 .. 100000) {
        sysseek $f, 4096 * int(rand 128000), 0; syswrite $f, sprintf "%04096d", $i;
        if ($ARGV[0] && $i % 100 == 0) { $f->sync or die; print "$i\n" }
    }'
create='for my $i (1 .. 50000) {
        open my $f, ">", "file$i" or die; syswrite $f, sprintf "%010486d", $i;
    }'
setup='head -c 500M /dev/urandom >data' check='test $(stat -c %s data) = 524288000'
case ${1:?usage: scale.sh synced|unsynced|files [OPTION...]} in
synced) command=(perl -e "$overwrite" 1) ;;
unsynced) command=(perl -e "$overwrite" 0) ;;
*) command=(perl -e "$create") setup=: check=true ;;
esac
/usr/bin/time -f 'peak memory: %M KiB' "${REDOUBT:-redoubt}" crashtest --json "${@:2}" \
    --setup "$setup" --check "$check" -- "${command[@]}" |
    jq -c '{operations, states, seconds, own_us_per_state, points: .coverage.crash_points_visited}'
