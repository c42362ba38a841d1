#include "tests/support/support.h"

#include <stdlib.h>
#include <zlib.h>

#include "base/map.h"
#include "base/rng.h"
#include "base/text/escape.h"
#include "base/text/units.h"

START_TEST(checksum_equals_zlibs_at_every_size)
{
    uint8_t data[700];
    struct rng rng = rng_seeded(1);
    rng_fill(&rng, data, sizeof data);
    for (unsigned size = 0; size < 690; size++)
        ck_assert_uint_eq(hash_crc32(size, data + size % 7, size),
                          crc32(size, data + size % 7, size));
}
END_TEST

START_TEST(varints_round_trip_and_a_cut_one_fails)
{
    for (unsigned bits = 0; bits < 64; bits++) {
        uint8_t data[VARINT_MAX_SIZE];
        size_t size = encode_varint(data, UINT64_MAX >> bits) - data;
        struct decoder whole = decoder_of(bytes_of(data, size));
        ck_assert(decode_varint(&whole) == UINT64_MAX >> bits && !whole.failed);
        struct decoder cut = decoder_of(bytes_of(data, size - 1));
        decode_varint(&cut);
        ck_assert(cut.failed);
    }
}
END_TEST

START_TEST(map_agrees_with_an_array)
{
    struct map map = map_of(NULL, sizeof(uint64_t));
    uint64_t model[300] = {0};
    struct rng rng = rng_seeded(2);
    for (uint64_t step = 1; step < 20000; step++) {
        uint64_t key = rng_below(&rng, COUNT_OF(model)), *found = map_find(&map, key);
        if ((found ? *found : 0) != model[key])
            ck_abort_msg("key %lu differs at step %lu", key, step);
        model[key] = rng_one_in(&rng, 2) ? step : 0;
        if (model[key])
            *(uint64_t *)map_insert(&map, key) = step;
        else
            map_remove(&map, key);
    }
    map_free(&map);
}
END_TEST

START_TEST(sizes_and_times_read_as_people_type_them)
{
    uint64_t value;
    OK(units_parse_size("1.5 GiB", &value, &failure));
    ck_assert_uint_eq(value, 3 * GIB / 2);
    OK(units_parse_duration("2m30s", &value, &failure));
    ck_assert_uint_eq(value, 150 * SECOND_NS);
    FAILS(units_parse_size("64X", &value, &failure), REDOUBT_INVALID, "64M");
    FAILS(units_parse_size("99999999999T", &value, &failure), REDOUBT_INVALID, "size");
    FAILS(units_parse_duration("1m30", &value, &failure), REDOUBT_INVALID, "90s");
    FAILS(units_parse_count("-1", &value, &failure), REDOUBT_INVALID, "whole number");
}
END_TEST

static void expect_escape(void (*escape)(FILE *, redoubt_bytes), const char *in, const char *out)
{
    char *text;
    size_t size;
    FILE *file = open_memstream(&text, &size);
    escape(file, bytes_of(in, strlen(in)));
    fclose(file);
    ck_assert_str_eq(text, out);
    free(text);
}

START_TEST(no_escaped_byte_can_drive_a_terminal)
{
    expect_escape(escape_text, "a\033[2J\xc2\x9b\xff\xc3\xa9", "a\\x1b[2J\\xc2\\x9b\\xff\xc3\xa9");
    expect_escape(escape_word, "plain", "plain");
    expect_escape(escape_word, "", "\"\"");
    expect_escape(escape_word, "a \"b\"\n", "\"a \\\"b\\\"\\n\"");
    expect_escape(escape_json, "\"\033\xff", "\"\\\"\\u001b\\\\xff\"");
}
END_TEST

TESTS("base", checksum_equals_zlibs_at_every_size, varints_round_trip_and_a_cut_one_fails,
      map_agrees_with_an_array, sizes_and_times_read_as_people_type_them,
      no_escaped_byte_can_drive_a_terminal)
