#!/bin/bash
# SQLite: three transfers. The file must stay sound, and no acknowledged one may be lost.
# JOURNAL and SYNCHRONOUS set those pragmas; the defaults are SQLite's. Needs sqlite3.
set -e
setup() {
    sqlite3 bank.db "pragma journal_mode=${JOURNAL:-delete};
        create table account(id integer primary key, balance, padding);
        create table transfer(id);
        insert into account select value, 100, zeroblob(900) from generate_series(1, 40);" >/dev/null
}
workload() {
    {
        echo "pragma synchronous=${SYNCHRONOUS:-full};"
        for i in 1 2 3; do
            echo "begin; update account set balance = balance - 7 where id = $i;"
            echo "update account set balance = balance + 7 where id = 41 - $i;"
            echo "insert into transfer values($i); commit;"
            echo ".print acknowledged"
        done
    } | sqlite3 -bail bank.db
}
check() {
    [ "$(sqlite3 bank.db 'pragma integrity_check; select sum(balance) from account' | xargs)" = "ok 4000" ]
    [ "$(sqlite3 bank.db 'select count(*) from transfer')" -ge "$(grep -c acknowledged "$REDOUBT_STDOUT")" ]
}
"$@"
