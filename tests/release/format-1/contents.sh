# shellcheck shell=bash
# What make.sh writes and format_test.sh expects. It is as frozen as files.tar.gz.

# 20,000 bytes that compress well, though no two pages of them are alike.
large_value() {
    printf '%0500d' {1..40}
}

# items FIRST LAST: enough of them for a tree of two levels.
items() {
    local i
    for ((i = $1; i <= $2; i++)); do printf 'item-%03d %0100d\n' $i $i; done
}
