#!/usr/bin/env bash
# install_test.sh PREFIX CC...: what `meson install` gives, as a user's compiler and linker see it.
# shellcheck source=../support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"
prefix=$1
cc=("${@:2}")
strict=(-Wall -Wextra -Wconversion -Wshadow -Wundef -pedantic-errors -Werror)

work=$(mktemp -d "${TMPDIR:-/tmp}/redoubt-install-XXXXXX")
trap 'rm -rf "$work"' EXIT
stage=$work/stage

# From a stand-in for the build directory: meson would overwrite the log that `ninja uninstall` needs.
install_staged() {
    local entry
    mkdir -p "$work/build/meson-logs"
    for entry in "$REDOUBT_BUILD"/*; do
        case ${entry##*/} in
        meson-logs | *.p) ;;
        redoubt | libredoubt*) cp -P "$entry" "$work/build" ;;
        *) ln -s "$entry" "$work/build" ;;
        esac
    done
    meson install -C "$work/build" --no-rebuild --quiet --destdir "$stage"
}
install_staged || fail "meson install failed"

libdir=$(dirname "$(find "$stage" -name libredoubt.a)")
includedir=$(dirname "$(find "$stage" -type d -name redoubt)")
export PKG_CONFIG_PATH=$libdir/pkgconfig${PKG_CONFIG_PATH:+:$PKG_CONFIG_PATH}
sed -i "s|^prefix=.*|prefix=$stage$prefix|" "$libdir"/pkgconfig/*.pc
libraries=(redoubt)
[ ! -e "$libdir/libredoubt-postgres.so" ] || libraries+=(redoubt-postgres)

# promised LIBRARY: the names that have been released. Debian's list is the only one.
promised() {
    sed -n 's/^ \(.*\)@Base .*/\1/p' "$REDOUBT_SOURCE/debian/lib${1}1.symbols" | sort
}

defined() {
    nm --defined-only --extern-only "$@" | awk 'NF == 3 { print $3 }' | sort
}

# build PROGRAM SOURCE PKG-CONFIG-ARGS [CC-ARGS...]
build() {
    local flags
    # shellcheck disable=SC2086
    flags=$(pkg-config --cflags --libs $3)
    # shellcheck disable=SC2086
    "${cc[@]}" -o "$1" "$2" "${@:4}" $flags
}

stock_survives_a_crash() {
    "$@" shop crash
    "$@" shop | tail -n +2 | is "$REDOUBT_SOURCE/tests/release/stock.expected"
}

test_everything_is_installed() {
    local name version
    find "$stage" ! -type d >installed
    version=$(pkg-config --modversion redoubt)
    for name in /redoubt.h /libredoubt.a /libredoubt.so /libredoubt.so.1 "/libredoubt.so.$version" \
        /man1/redoubt.1 /man3/redoubt.3 /bash-completion/completions/redoubt; do
        has installed "$name\$"
    done
    "$(grep 'bin/redoubt$' installed)" --version >out
    is out <<<"redoubt $version"
    for name in "${libraries[@]}"; do
        readelf -d "$libdir/lib$name.so" >dynamic
        has dynamic "SONAME.*\[lib$name.so.1\]"
        lacks dynamic 'RUNPATH|RPATH|fiu|fuse|jansson|seccomp'
    done
}

test_the_libraries_export_exactly_the_promised_names() {
    local name
    for name in "${libraries[@]}"; do
        promised "$name" >list
        has list .
        if grep -v '^redoubt_' list; then fail "those names lack the prefix"; fi
        echo "(a new public name belongs in debian/lib${name}1.symbols and man/redoubt.3)" >hint
        { defined --dynamic "$libdir/lib$name.so" | diff list -; } || fail "lib$name.so $(cat hint)"
        { defined "$libdir/lib$name.a" | diff list -; } || fail "lib$name.a $(cat hint)"
    done
}

test_the_headers_declare_exactly_the_promised_names() {
    local name
    cat "$includedir"/redoubt/*.h | tr '\n' ' ' | grep -oE ' REDOUBT_API [a-z][^(;]*[(;]' |
        grep -oE '\w+.$' | tr -d '(;' | sort >declared
    for name in "${libraries[@]}"; do promised "$name"; done | sort | is declared
}

test_each_header_stands_alone_in_strict_c() {
    local header standard
    for header in "$includedir"/redoubt/*.h; do
        printf '#include <redoubt/%s>\n' "${header##*/}" "${header##*/}" >"${header##*/}.c"
    done
    for standard in c99 c11; do
        "${cc[@]}" -std=$standard "${strict[@]}" -Wstrict-prototypes -I"$includedir" -fsyntax-only ./*.c
    done
    "${cc[@]}" -std=c99 "${strict[@]}" -DREDOUBT_XA_STANDARD -I"$includedir" -fsyntax-only xa.h.c
}

test_cplusplus_links_every_name() {
    needs c++
    local header name standard cc=(c++)
    {
        echo '#define REDOUBT_XA_STANDARD'
        for header in "$includedir"/redoubt/*.h; do echo "#include <redoubt/${header##*/}>"; done
        for name in "${libraries[@]}"; do promised "$name"; done | sed 's/.*/auto *use_& = \&&;/'
        echo 'int main() { return redoubt_string("four").size != 4; }'
    } >program.cc
    for standard in c++11 c++20; do
        build program program.cc "${libraries[*]}" -std=$standard "${strict[@]}" -Wold-style-cast
        LD_LIBRARY_PATH=$libdir ./program
    done
}

test_the_example_runs_on_the_shared_library() {
    build stock "$REDOUBT_SOURCE/examples/stock/stock.c" redoubt
    readelf -d stock >dynamic
    has dynamic 'NEEDED.*libredoubt.so.1'
    stock_survives_a_crash env LD_LIBRARY_PATH="$libdir" ./stock
}

# The program defines every name that the library uses inside, and none of them may be called.
test_the_example_links_statically_beside_the_same_internal_names() {
    echo 'int main(void) { return 0; }' >empty.c
    build empty empty.c "--static $(pkg-config --print-requires-private redoubt | cut -d' ' -f1)" \
        -static 2>err || skip "no static C library, liburing or zlib: $(head -n 1 err)"
    defined "$REDOUBT_BUILD/libredoubt-objects.a" | grep -E '^[a-z]\w+$' | grep -v '^redoubt_' |
        sed 's/.*/void &(void) { __builtin_trap(); }/' >mine.c
    has mine.c wal_open
    build stock "$REDOUBT_SOURCE/examples/stock/stock.c" '--static redoubt' -static mine.c
    stock_survives_a_crash ./stock
}

test_the_example_in_the_man_page_runs() {
    sed -n '/^\.EX/,/^\.EE/ { /^\.E/d; s/\\&//; s/\\e/\\/; p }' "$(find "$stage" -name redoubt.3)" >page.c
    build page page.c redoubt "${strict[@]}"
    LD_LIBRARY_PATH=$libdir ./page
    printf 'use stock\nscan\n' | redoubt exec shop >out
    is out <<<'apples 12'
}

test_the_debian_version_is_the_release() {
    head -n 1 "$REDOUBT_SOURCE/debian/changelog" >line
    has line "^redoubt \($(pkg-config --modversion redoubt)[)+~]"
}

run_tests
