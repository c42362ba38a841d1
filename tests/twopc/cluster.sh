# shellcheck shell=bash
# A scratch PostgreSQL cluster that listens only on a socket in its own directory.

# cluster_create: sets `cluster` and `conninfo`, and has the cluster removed when the test ends.
cluster_create() {
    local bin
    bin=$(printf '%s\n' /usr/lib/postgresql/*/bin /usr/pgsql-*/bin /usr/local/pgsql/bin /usr/bin |
        while read -r dir; do [ ! -x "$dir/initdb" ] || echo "$dir"; done | head -n 1)
    [ -n "$bin" ] || skip "the PostgreSQL server is not installed"
    unset "${!PG@}"
    # Under /tmp, since a socket's path must be short, and its owner may not be us.
    cluster=$(mktemp -d /tmp/redoubt-pg-XXXXXX)
    pg_ctl="$bin/pg_ctl -D $cluster/data"
    trap 'cluster_crash 2>/dev/null || true; rm -rf "$cluster"' EXIT
    trap 'exit 1' TERM INT
    as_owner=
    if [ "$(id -u)" = 0 ]; then
        needs setpriv
        chown nobody "$cluster" || skip "PostgreSQL does not run as root, and there is no other user"
        as_owner="setpriv --reuid=nobody --regid=$(id -g nobody) --clear-groups"
    fi
    as_owner="env -C $cluster $as_owner"
    $as_owner "$bin/initdb" -D "$cluster/data" -U test -A trust --no-sync --no-locale >initdb.out 2>&1 ||
        fail "initdb: $(cat initdb.out)"
    # Only processes die here, so what the server wrote survives without syncs.
    cat >>"$cluster/data/postgresql.conf" <<CONF
listen_addresses = ''
unix_socket_directories = '$cluster'
port = 5432
max_prepared_transactions = 16
max_connections = 20
shared_buffers = 4MB
dynamic_shared_memory_type = mmap
autovacuum = off
fsync = off
CONF
    conninfo="host=$cluster port=5432 user=test dbname=postgres"
    start_command="$as_owner $pg_ctl -s -w -l $cluster/log start"
    crash_command="$as_owner $pg_ctl -s -w -m immediate stop"
    psql=$bin/psql
}

cluster_start() {
    $start_command || fail "PostgreSQL does not start: $(tail "$cluster/log")"
}

# Without a checkpoint, so that the next start has to recover.
cluster_crash() {
    ${crash_command:-true}
}

sql() {
    "$psql" -XAtq -d "$conninfo" -c "$1"
}
