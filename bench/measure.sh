# shellcheck shell=bash disable=SC2154 # the settings come from bench/run
# One measurement of each kind of row. bench/run calls measure_KIND in a subshell under `set -e`,
# with $row, $engine and the array $options set. It prints "metric value" lines.
#
# $work is an empty directory for one measurement. What later rounds reuse is kept in $scratch.

# Redoubt's variants are engines of their own.
settings_of() {
    case $1 in
    pread) echo io=pread ;;
    fdatasync) echo log_sync=fdatasync ;;
    pread-fdatasync) echo io=pread log_sync=fdatasync ;;
    to | occ | mvcc) echo "concurrency=$1" ;;
    esac
}

store_of() {
    if [ -n "$(settings_of "$1")" ]; then echo redoubt; else echo "$1"; fi
}

# drive ACTION DIR [OPTIONS]: $prefix may hold a command to run the driver under.
drive() {
    local setting words=()
    for setting in $(settings_of "$engine") "${settings[@]}"; do
        words+=(--set "$setting")
    done
    timeout --foreground "$time_limit_s" "${prefix[@]}" "$build/bench/bench-$(store_of "$engine")" \
        "$1" "$2" "${words[@]}" "${options[@]}" "${@:3}"
}

measured() {
    local prefix=("${wrapper[@]}")
    drive "$@"
}

# Leaves nothing to write back while a clock runs.
settle() {
    find "$1" -exec sync {} +
}

# load DIR. A copy would be quicker, but leaves the kernel's cache in a state that the engine's own
# writes never would, and that costs some engines more than others.
load() {
    mkdir "$1"
    drive load "$1" --cache 256M --sync on --checkpoints on
    settle "$1"
}

# crash DIR TRANSACTIONS [OPTIONS]
crash() {
    local status=0
    drive crash "$1" --transactions "$2" "${@:3}" 2>"$work/errors" || status=$?
    if [ "$status" != 137 ]; then # SIGKILL
        cat "$work/errors" >&2
        return 1
    fi
    settle "$1"
}

# The same state for every engine, whether it wrote its files through the kernel's cache or not.
set_page_cache() {
    find "$1" -type f -exec dd if={} iflag=nocache count=0 status=none \;
    [ "$page_cache" = cold ] || find "$1" -type f -exec cat {} + >/dev/null
}

measure_device() {
    "$build/bench/bench-device" "$work" "$seconds"
}

measure_write() {
    load "$work/db"
    measured run "$work/db" --duration "$seconds"
}

half_the_time() {
    awk -v s="$seconds" 'BEGIN { printf "%.3f", s / 2 }'
}

# Rows without a target get half the time, which keeps the whole benchmark short.
measure_brief() {
    seconds=$(half_the_time) measure_write
}

# Reads change nothing, so one load serves them all.
measure_read() {
    local loaded=$scratch/read-$engine
    [[ ! ${options[*]} =~ .*--keys\ ([0-9]+) ]] || loaded+=-${BASH_REMATCH[1]}
    if [ ! -d "$loaded" ]; then
        load "$work/db"
        mv "$work/db" "$loaded"
    fi
    measured run "$loaded" --duration "$(half_the_time)"
}

measure_restart() {
    local transactions=$backlog crashed=$scratch/$row-$engine
    [ "$row" != instant-10x ] || transactions=$((10 * backlog))
    if [ ! -d "$crashed" ]; then
        load "$work/crash"
        crash "$work/crash" "$transactions"
        mv "$work/crash" "$crashed"
    fi
    cp -a --sparse=never --reflink=never "$crashed" "$work/db"
    settle "$work/db"
    set_page_cache "$work/db"
    measured restart "$work/db" --transactions "$transactions"
}

# timed METRIC AMOUNT ARGS...: runs `redoubt ARGS`, and prints AMOUNT for each second of it.
timed() {
    local start_ns
    start_ns=$(date +%s%N)
    timeout --foreground "$time_limit_s" "${wrapper[@]}" "$build/redoubt" "${@:3}" >/dev/null
    awk -v name="$1" -v amount="$2" -v ns=$(($(date +%s%N) - start_ns)) \
        'BEGIN { printf "%s %.4f\n", name, amount * 1e9 / ns }'
}

# A dump alone, then the same dump plus the log of the transactions that followed it.
measure_restore() {
    local data_mib
    load "$work/db"
    data_mib=$(($(stat -c %s "$work/db/data") / 1048576))
    echo "data_mib $data_mib"
    timed backup_mib_rate "$data_mib" backup "$work/db" "$work/dump"
    timed restore_mib_rate "$data_mib" restore "$work/dump" "$work/plain" --cache 256M
    drive restart "$work/plain" --transactions 0 >/dev/null
    crash "$work/db" "$backlog" --checkpoints off
    settle "$work"
    set_page_cache "$work/db/log"
    timed replay_rate "$backlog" restore "$work/dump" "$work/replayed" --log "$work/db/log" \
        --cache 256M
    drive restart "$work/replayed" --transactions "$backlog" >/dev/null
}
