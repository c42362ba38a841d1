#!/bin/bash
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

load() {
    redoubt import --set segment_size=1M "$@"
}

# section NAME FORMAT ITEM...
section() {
    printf 'VERSION=3\nformat=%s\ndatabase=%s\ntype=btree\nHEADER=END\n' "$2" "$1"
    printf ' %s\n' "${@:3}"
    echo DATA=END
}

# Two tables, with every byte, backslashes after an escape, an empty value and a long one.
sample() {
    section bytes bytevalue 00 "$(printf %02x {0..255})" 015c5c3030 '' 5c "$(printf '5c00%.0s' {1..3000})"
    section 'two wörds' bytevalue 6b 76
}

test_both_formats_read_back_exactly() {
    sample >original
    exits 0 load db original --json
    holds out '.tables == 2 and .pairs == 4'
    redoubt export db | is original
    redoubt export db --print | sed 's/$/\r/' | iconv -f UTF-8 -t UTF-16 | exits 0 load copy
    redoubt export copy | is original
}

test_berkeley_db_reads_and_writes_the_same_data() {
    needs db5.3_load db5.3_dump
    sample >original
    load db original >/dev/null
    local format
    for format in bytevalue print; do
        redoubt export db --format $format | db5.3_load $format.db
        db5.3_dump $format.db | exits 0 load from-$format
        redoubt export from-$format | is original
    done
    db5.3_dump -p print.db | exits 0 load from-their-print
    redoubt export from-their-print | is original
    redoubt export db --table bytes --unnamed | db5.3_load -t hash hash.db
    db5.3_dump hash.db | exits 0 load from-hash --table bytes
    redoubt export from-hash | is <(redoubt export db --table bytes)
}

test_lmdb_reads_and_writes_the_same_data() {
    needs mdb_load mdb_dump
    sample >original
    load db original >/dev/null
    local format
    for format in bytevalue print; do
        mkdir $format
        redoubt export db --format $format | mdb_load $format
        mdb_dump -a $format | exits 0 load from-$format
        redoubt export from-$format | is original
    done
    mdb_dump -p -s 'two wörds' print | exits 0 load from-their-print
    mdb_dump -p -a print | exits 2 load ambiguous
    has err 'Dump again without -p'
}

test_more_than_the_cache_and_lmdbs_default_map_goes_through() {
    needs mdb_load mdb_dump
    seq -f '%0200g' 1 20000 | sed 's/.*/ &\n &/' >pairs
    { section big print | head -n 5 && cat pairs && echo DATA=END; } >original
    exits 0 load db original --cache 256K
    mkdir lmdb
    redoubt export db --lmdb --cache 256K | mdb_load lmdb
    mdb_dump -a -p lmdb | grep '^ ' | cmp - pairs
    head -n -1 original | sed 's/^ 0/ 1/' | exits 2 load db --cache 256K
    redoubt export db --print | cmp - original
}

test_a_file_cut_inside_a_section_imports_nothing() {
    section a print k old | load db >/dev/null
    redoubt export db >before
    section a print k new >first
    section b print key value >second
    local size
    for ((size = 1; size < $(stat -c %s second) - 1; size += 4)); do
        { cat first && head -c $size second; } | exits 2 load db
        has err 'line [0-9]+'
    done
    exits 2 load db </dev/null
    redoubt export db | is before
}

test_duplicate_keys_are_refused_and_existing_ones_replaced() {
    section a print m 1 z 2 m 3 | exits 2 load db
    has err 'line 10: duplicate key'
    section a print z 1 m 2 | exits 0 load db
    section a print z 3 b 4 | exits 0 load db
    section a print z 5 c 6 z 7 | exits 2 load db
    section a print k v | sed '/^type/a dupsort=1' | exits 2 load db
    has err 'line 5: .*duplicate keys'
    { section b print k v && section b print l w; } | exits 2 load db
    redoubt export db --print | is <(section a print b 4 m 2 z 3)
}

test_malformed_input_is_refused_with_its_line() {
    section a bytevalue 6b 7 | exits 2 load db
    has err 'line 7, column 2: expected two hexadecimal'
    section a print k 'a\b' | exits 2 load db
    has err 'line 7, column 3: a backslash'
    section a print k | exits 2 load db
    has err 'line 7: the last key has no value'
    section a print "$(printf '%01001d' 0)" v | exits 2 load db
    has err 'line 6: .*the limit is 1000'
    section a print k v | sed s/btree/recno/ | exits 2 load db
    has err 'db_dump -k'
    exits 2 load db <<<'key,value'
    has err 'line 1: expected VERSION=3'
    redoubt export db | exits 0 load copy
    has out 'imported 0 pairs'
}

test_export_fails_aloud() {
    exits 2 redoubt export absent
    [ ! -e absent ]
    sample | load db >/dev/null
    exits 2 redoubt export db --table bytes --table absent
    is out </dev/null
    exits 2 redoubt export db --unnamed
    exits 3 sh -c 'redoubt export db >/dev/full'
    redoubt exec db <<<$'use bytes\nbegin\nput a 1\nprepare g' >/dev/null
    exits 3 redoubt export db
    has err 'a prepared transaction'
}

run_tests
