# Turns samples, "row engine metric value" a line, into Markdown. Lines that start with "#" say how
# they were taken. Ratios are of medians, and are turned so that above 1 Redoubt is ahead.

/^#/ {
    if (!($0 in described))
        preamble = preamble substr($0, 3) "\n"
    described[$0] = 1
    next
}

NF == 4 {
    key = $1 SUBSEP $2 SUBSEP $3
    for (i = ++count[key]; i > 1 && sorted[key, i - 1] > $4 + 0; i--)
        sorted[key, i] = sorted[key, i - 1]
    sorted[key, i] = $4 + 0
    ran[$2] = 1
    if ($3 == "io_uring" && $2 !~ /^pread/)
        default_io = $4 + 0 ? "io_uring" : "pread (no io_uring)"
}

function failed(row, engine) {
    return (row, engine, "failed") in count
}

# 0 if there is none: an engine that failed once in a row has no figure there.
function median(row, engine, metric,    key, n) {
    key = row SUBSEP engine SUBSEP metric
    if (!(key in count) || failed(row, engine))
        return 0
    n = count[key]
    return (sorted[key, int((n + 1) / 2)] + sorted[key, int(n / 2) + 1]) / 2
}

# Three significant digits, and commas.
function number(value,    unit, text) {
    if (value < 99.95)
        return sprintf(value == 0 ? "%d" : value < 9.995 ? "%.2f" : "%.1f", value)
    for (unit = 1; value / unit >= 1000; unit *= 10)
        continue
    text = sprintf("%.0f", int(value / unit + 0.5) * unit)
    while (match(text, /[0-9][0-9][0-9][0-9](,|$)/))
        text = substr(text, 1, RSTART) "," substr(text, RSTART + 1)
    return text
}

function cell(row, engine, metric,    key, low, high) {
    key = row SUBSEP engine SUBSEP metric
    if (failed(row, engine))
        return "**failed**"
    if (!(key in count))
        return ""
    low = number(sorted[key, 1])
    high = number(sorted[key, count[key]])
    return number(median(row, engine, metric)) (low == high ? "" : " (" low "–" high ")")
}

function lower_is_better(metric) {
    return metric ~ /_(ms|us|mib|bytes|percent)$/
}

function ratio(ours, theirs, metric) {
    if (!ours || !theirs)
        return 0
    return lower_is_better(metric) ? theirs / ours : ours / theirs
}

function times(value) {
    return value ? (value < 100 ? sprintf("%.2f", value) : number(value)) "×" : ""
}

# The best median of those engines in those rows. Sets `missing` if one of them has none.
function best(rows, engines, metric,    row, engine, r, e, value, found) {
    split(rows, row, " ")
    split(engines, engine, " ")
    missing = 0
    for (r in row)
        for (e in engine) {
            value = median(row[r], engine[e], metric)
            missing = missing || !value
            if (value && (!found || ratio(value, found, metric) > 1))
                found = value
        }
    return found
}

# A table is printed only once it has a line.
function table(title, header,    rule) {
    rule = header
    gsub(/[^|]+/, " --- ", rule)
    pending = "\n### " title "\n\n" header "\n" rule "\n"
}

function line(text) {
    print pending text
    pending = ""
}

# A table with a column for each of the engines that ran, and perhaps one for the ratio.
function engine_table(title, engines, compared,    engine, n, e, header) {
    n = split(engines, engine, " ")
    columns = 0
    header = "| |"
    for (e = 1; e <= n; e++)
        if (engine[e] in ran) {
            column[++columns] = engine[e]
            header = header " " name[engine[e]] " |"
        }
    comparing = compared
    table(title, header (compared ? " Redoubt against the best |" : ""))
}

function figures(label, row, metric,    c, text, entry, filled) {
    for (c = 1; c <= columns; c++) {
        entry = cell(row, column[c], metric)
        text = text " " entry " |"
        # Redoubt's own figures are in the first table, unless only it has the row.
        filled = filled || (entry != "" && (comparing || column[c] != "redoubt" || row ~ /^cont/))
    }
    if (comparing)
        text = text " " times(ratio(median(row, "redoubt", metric), best(row, PEERS, metric), metric)) " |"
    if (filled)
        line("| " label " |" text)
}

function single(label, row, engine, metric) {
    if (cell(row, engine, metric) != "")
        line("| " label " | " cell(row, engine, metric) " |")
}

# Expects `missing` from best(). A peer that did not run can only lower the ratio.
function bar(label, value, least, most,    met) {
    if (!value)
        return
    met = most ? value <= most : value >= least
    line("| " label " | " (most ? "at most " times(most) : times(least)) " | " times(value) " | " \
         (!met ? "**missed**" : missing ? "undecided: a peer is missing" : "met") " |")
}

function peer_bar(label, row, metric, least, peers, peer_rows) {
    bar(label, ratio(median(row, "redoubt", metric), best(peer_rows ? peer_rows : row, peers, metric),
                     metric), least)
}

function device_rate(    method, m, rate) {
    split("uring_dsync direct_dsync direct_fdatasync buffered_fdatasync", method, " ")
    for (m in method)
        if (median("device", "device", method[m]) > rate)
            rate = median("device", "device", method[m])
    return rate
}

function print_bars() {
    table("Targets", "| | target | measured | |")
    peer_bar("durable commits, 1 thread, against the best peer", "durable-1", "rate", 1, PEERS)
    missing = 0
    bar("durable commits, 1 thread, against the device's best",
        ratio(median("durable-1", "redoubt", "rate"), device_rate(), "rate"), 0.85)
    peer_bar("durable commits, 8 threads", "durable-8", "rate", 1.3, PEERS)
    peer_bar("durable commits, 64 threads", "durable-64", "rate", 2, PEERS)
    peer_bar("pipelined commits, against the best peer at any thread count", "pipelined", "rate", 5,
             PEERS, "durable-1 durable-8 durable-64")
    peer_bar("unsynced commits", "unsynced", "rate", 1.5, PEERS)
    peer_bar("open to first commit, sooner by", "restart", "first_commit_ms", 10, BACKLOG_PEERS)
    peer_bar("all recovery finished, sooner by", "restart", "recovered_ms", 5, BACKLOG_PEERS)
    missing = 0
    bar("time to first commit after ten times the work",
        ratio(median("instant-1x", "redoubt", "first_commit_ms"),
              median("instant-10x", "redoubt", "first_commit_ms"), "first_commit_ms"), 0, 2)
}

function print_peers() {
    engine_table("Commits per second", "redoubt " PEERS, 1)
    figures("durable, 1 thread", "durable-1", "rate")
    figures("durable, 8 threads", "durable-8", "rate")
    figures("durable, 64 threads", "durable-64", "rate")
    figures("durable and pipelined, 1 thread", "pipelined", "rate")
    figures("unsynced, 1 thread", "unsynced", "rate")
    figures("durable, 8 threads, skewed keys", "skewed", "rate")
    figures("durable, 8 threads, data ten times the cache", "large-write", "rate")

    engine_table("Latency of a durable transaction: 99th percentile, µs", "redoubt " PEERS, 1)
    figures("1 thread", "durable-1", "p99_us")
    figures("8 threads", "durable-8", "p99_us")
    figures("64 threads", "durable-64", "p99_us")
    figures("pipelined", "pipelined", "p99_us")

    engine_table("Pairs read per second", "redoubt " PEERS, 1)
    figures("point reads", "read", "pair_rate")
    figures("scans of 100", "scan", "pair_rate")
    figures("point reads, data ten times the cache", "large-read", "pair_rate")

    engine_table("Log and memory", "redoubt " PEERS, 1)
    figures("log bytes a transaction, unsynced", "log-unsynced", "log_bytes")
    figures("log bytes a transaction, durable, 1 thread", "log-durable", "log_bytes")
    figures("peak MiB, 8 threads", "durable-8", "peak_mib")
    figures("peak MiB, data ten times the cache", "large-write", "peak_mib")

    engine_table("Restart, ms", "redoubt " BACKLOG_PEERS, 1)
    figures("no checkpoint: open to first commit", "restart", "first_commit_ms")
    figures("no checkpoint: all recovery finished", "restart", "recovered_ms")
    figures("default checkpoints: open to first commit", "instant-1x", "first_commit_ms")
    figures("default checkpoints: all recovery finished", "instant-1x", "recovered_ms")
    figures("ten times the work: open to first commit", "instant-10x", "first_commit_ms")
    figures("ten times the work: all recovery finished", "instant-10x", "recovered_ms")
}

function print_own() {
    table("The device: durable 4 KiB writes", "| method | per second |")
    single("io_uring, O_DIRECT and O_DSYNC", "device", "device", "uring_dsync")
    single("pwrite, O_DIRECT and O_DSYNC", "device", "device", "direct_dsync")
    single("pwrite, O_DIRECT, then fdatasync", "device", "device", "direct_fdatasync")
    single("pwrite, then fdatasync", "device", "device", "buffered_fdatasync")

    name["redoubt"] = default_io ", dsync"
    name["fdatasync"] = default_io ", fdatasync"
    engine_table("I/O methods: durable commits per second", "redoubt fdatasync pread pread-fdatasync")
    figures("1 thread", "durable-1", "rate")
    figures("64 threads", "durable-64", "rate")

    name["redoubt"] = "2pl"
    engine_table("Concurrency schemes", "redoubt to occ mvcc")
    figures("low contention: commits per second", "contention-low", "rate")
    figures("low contention: retries per 100 commits", "contention-low", "retries_percent")
    figures("high contention: commits per second", "contention-high", "rate")
    figures("high contention: retries per 100 commits", "contention-high", "retries_percent")

    table("Media recovery", "| | |")
    single("data, MiB", "restore", "redoubt", "data_mib")
    single("`redoubt backup`, MiB/s", "restore", "redoubt", "backup_mib_rate")
    single("`redoubt restore` of the dump alone, MiB/s", "restore", "redoubt", "restore_mib_rate")
    single("`redoubt restore` of the dump and the log, transactions/s", "restore", "redoubt", "replay_rate")
}

END {
    BACKLOG_PEERS = "bdb wiredtiger rocksdb"
    PEERS = BACKLOG_PEERS " sqlite lmdb"
    n = split("redoubt:Redoubt:bdb:Berkeley DB:wiredtiger:WiredTiger:rocksdb:RocksDB:" \
              "sqlite:SQLite:lmdb:LMDB:pread:pread, dsync:" \
              "pread-fdatasync:pread, fdatasync:to:to:occ:occ:mvcc:mvcc", words, ":")
    for (i = 1; i < n; i += 2)
        name[words[i]] = words[i + 1]
    gsub(/ +\n/, "\n", preamble)
    print preamble "A cell is a median, with the range in brackets."
    print_bars()
    print_peers()
    print_own()
}
