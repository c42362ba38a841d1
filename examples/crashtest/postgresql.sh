#!/bin/bash
# PostgreSQL: transfers around a checkpoint. The sum must hold, and no acknowledged one may be lost.
# SETTINGS="-c synchronous_commit=off", for example. Needs postgresql; root runs it as `postgres`.
set -e
PATH=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1):$PATH
read -ra settings <<<"-c shared_buffers=4MB ${SETTINGS:-}"

as_owner() {
    if [ "$(id -u)" = 0 ]; then setpriv --reuid postgres --regid postgres --clear-groups "$@"; else "$@"; fi
}

# Recovers if it must, and runs one statement a line with no server to wait for.
single_user() { as_owner postgres --single -D data "${settings[@]}" -c exit_on_error=on postgres; }
sql() { as_owner psql -qX -h "$PWD/data" -d postgres -v ON_ERROR_STOP=1 "$@"; }

setup() {
    [ "$(id -u)" != 0 ] || chown postgres .
    as_owner initdb --no-sync --no-locale --auth=trust --data-checksums --wal-segsize=1 data
    single_user <<'SQL'
create table account as select id, 100 as balance, repeat('x', 500) as padding from generate_series(1, 40) id
alter table account add primary key (id)
create table transfer(id int)
SQL
}

workload() {
    as_owner postgres -D data "${settings[@]}" -c listen_addresses= -k "$PWD/data" &
    until sql -c '' 2>/dev/null; do
        kill -0 $!
        sleep 0.05
    done
    for i in 1 2 3 4; do
        sql -c "update account set balance = balance - 7 where id = $i;
            update account set balance = balance + 7 where id = 41 - $i;
            insert into transfer values ($i)"
        echo acknowledged
        if [ "$i" = 2 ]; then sql -c checkpoint; fi
    done
    as_owner pg_ctl -s -D data stop
}

check() {
    rm -f data/postmaster.pid
    output=$(single_user <<<"select sum(balance), count(*) as accounts, (select count(*) from transfer) as transfers from account")
    grep -oE '\w+ = "[0-9]+"' <<<"$output" | xargs
    grep -q 'sum = "4000"' <<<"$output"
    grep -q 'accounts = "40"' <<<"$output"
    [ "$(sed -n 's/.*transfers = "\([0-9]*\)".*/\1/p' <<<"$output")" -ge "$(wc -l <"$REDOUBT_STDOUT")" ]
}
"$@"
