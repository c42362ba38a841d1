#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/text/text.h"
#include "base/vector.h"
#include "tests/support/support.h"

#define LITERAL(text) bytes_of(text, sizeof(text) - 1)

static void expect_line(struct text_reader *reader, const char *expected)
{
    redoubt_bytes line;
    OK(text_read_line(reader, 100, &line, &failure));
    ck_assert_str_eq(line.data, expected);
}

START_TEST(every_encoding_and_line_end_gives_the_same_lines)
{
    const redoubt_bytes files[] = {
        LITERAL("ab\n\xc3\xa9\n"),
        LITERAL("ab\r\n\xc3\xa9"),
        LITERAL("ab\r\xc3\xa9\r"),
        LITERAL("\xef\xbb\xbf"
                "ab\r\n\xef\xbb\xbf\xc3\xa9\r\n"),
        LITERAL("\xff\xfe"
                "a\0b\0\r\0\n\0\xe9\0"),
        LITERAL("\xfe\xff\0a\0b\0\n\0\xe9"),
        LITERAL("a\0b\0\n\0\xe9\0"),
        LITERAL("\0a\0b\0\n\0\xe9"),
        LITERAL("\xff\xfe\0\0a\0\0\0b\0\0\0\n\0\0\0\xe9\0\0\0"),
        LITERAL("\0\0\0a\0\0\0b\0\0\0\n\0\0\0\xe9"),
    };
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        struct text_reader *reader;
        redoubt_bytes line;
        OK(text_open_memory("file", files[i], &reader, &failure));
        expect_line(reader, "ab");
        expect_line(reader, "\xc3\xa9");
        ck_assert_uint_eq(text_locate(reader, 2).line, 2);
        ck_assert_uint_eq(text_locate(reader, 2).column, 2);
        ck_assert_int_eq(text_read_line(reader, 100, &line, &failure), REDOUBT_NOT_FOUND);
        text_close(reader);
    }
}
END_TEST

START_TEST(characters_and_line_ends_may_straddle_reads)
{
    struct blob file = {0};
    const size_t lines = 100000;
    ck_assert(blob_append(NULL, &file, "\xff\xfe", 2));
    for (size_t i = 0; i < lines; i++)
        ck_assert(blob_append(NULL, &file, "x\0\x3d\xd8\x00\xde\r\0\n\0", 10));
    struct text_reader *reader;
    OK(text_open_memory("file", blob_bytes(&file), &reader, &failure));
    size_t right = 0;
    for (redoubt_bytes line; text_read_line(reader, 100, &line, &failure) == REDOUBT_OK;)
        right += bytes_equal(line, LITERAL("x\xf0\x9f\x98\x80")) ? 1 : lines;
    ck_assert_uint_eq(right, lines);
    text_close(reader);
    vector_free(NULL, &file);
}
END_TEST

START_TEST(a_line_from_a_pipe_comes_without_waiting_for_the_next)
{
    int ends[2];
    ck_assert(pipe(ends) == 0 && dup2(ends[0], STDIN_FILENO) == STDIN_FILENO);
    struct text_reader *reader;
    OK(text_open("-", &reader, &failure));
    ck_assert_int_eq(write(ends[1], "a\n", 2), 2);
    expect_line(reader, "a");
    ck_assert_int_eq(write(ends[1], "b\r", 2), 2);
    expect_line(reader, "b");
    ck_assert_int_eq(write(ends[1], "\nc\n", 3), 3);
    expect_line(reader, "c");
    text_close(reader);
}
END_TEST

START_TEST(unreadable_input_is_refused_with_its_place)
{
    struct text_reader *reader;
    redoubt_bytes line;
    FAILS(text_open("absent", &reader, &failure), REDOUBT_INVALID, "cannot open absent");
    OK(text_open_memory("file", LITERAL("ab\nabc\n"), &reader, &failure));
    OK(text_read_line(reader, 2, &line, &failure));
    FAILS(text_read_line(reader, 2, &line, &failure), REDOUBT_LIMIT, "line 2: longer");
    text_close(reader);
    OK(text_open_memory("file", LITERAL("\xff\xfe\n\0x\0\x00\xdcy\0"), &reader, &failure));
    expect_line(reader, "");
    FAILS(text_read_line(reader, 9, &line, &failure), REDOUBT_INVALID, "line 2, column 2");
    text_close(reader);
}
END_TEST

TESTS("text", every_encoding_and_line_end_gives_the_same_lines,
      characters_and_line_ends_may_straddle_reads,
      a_line_from_a_pipe_comes_without_waiting_for_the_next,
      unreadable_input_is_refused_with_its_place)
