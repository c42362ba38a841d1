# shellcheck shell=bash disable=SC2154 # the settings come from bench/run
# One measurement of each kind of row. bench/run calls measure_KIND in a subshell under `set -e`,
# with $row, $engine and the array $options set. It prints "metric value" lines.
#
# Loads and crashes are made once, under $scratch, and each measurement gets a copy in $work.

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

# Real blocks, with nothing left to write back while the clock runs.
copy() {
    cp -a --sparse=never --reflink=never "$1" "$2"
    sync -f "$2"
}

# Sets $loaded to a database that holds the row's keys.
load() {
    local keys=200000
    if [[ ${options[*]} =~ .*--keys\ ([0-9]+) ]]; then keys=${BASH_REMATCH[1]}; fi
    loaded=$scratch/load-$(store_of "$engine")-$keys
    [ ! -d "$loaded" ] || return 0
    mkdir "$work/load"
    drive load "$work/load" --cache 256M --sync on --checkpoints on
    mv "$work/load" "$loaded"
}

# crash DIR TRANSACTIONS [OPTIONS]
crash() {
    local status=0
    { drive crash "$1" --transactions "$2" "${@:3}" 2>&3; } 3>&2 2>/dev/null || status=$?
    [ "$status" = 137 ] # SIGKILL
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
    load
    copy "$loaded" "$work/db"
    measured run "$work/db" --duration "$seconds"
}

# Reads change nothing, so they need no copy; and they are steady enough to need only half the time.
measure_read() {
    load
    sync -f "$loaded"
    measured run "$loaded" --duration "$(awk -v s="$seconds" 'BEGIN { printf "%.3f", s / 2 }')"
}

measure_restart() {
    local transactions=$backlog crashed=$scratch/$row-$engine
    [ "$row" != instant-10x ] || transactions=$((10 * backlog))
    if [ ! -d "$crashed" ]; then
        load
        copy "$loaded" "$work/crash"
        crash "$work/crash" "$transactions"
        mv "$work/crash" "$crashed"
    fi
    copy "$crashed" "$work/db"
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
    load
    copy "$loaded" "$work/db"
    data_mib=$(($(stat -c %s "$work/db/data") / 1048576))
    echo "data_mib $data_mib"
    timed backup_mib_rate "$data_mib" backup "$work/db" "$work/dump"
    timed restore_mib_rate "$data_mib" restore "$work/dump" "$work/plain"
    drive restart "$work/plain" --transactions 0 >/dev/null
    crash "$work/db" "$backlog" --checkpoints off
    sync -f "$work"
    set_page_cache "$work/db/log"
    timed replay_rate "$backlog" restore "$work/dump" "$work/replayed" --log "$work/db/log"
    drive restart "$work/replayed" --transactions "$backlog" >/dev/null
}
