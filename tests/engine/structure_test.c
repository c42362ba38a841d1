/* The structure check fails on each kind of broken file, checksums intact. */
#include "tests/support/database.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "restart/engine.h"
#include "verify/structure.h"

#define ROOT FIRST_TABLE_PAGE

static struct page_file data;
static uint8_t root[1024], page[1024];

static void read_page(uint32_t number, uint8_t *into)
{
    int fd = open("db/data", O_RDONLY);
    ck_assert(pread(fd, into, 1024, (off_t)number * 1024) == 1024 && close(fd) == 0);
}

static void write_page(uint32_t number, const uint8_t *from)
{
    int fd = open("db/data", O_WRONLY);
    ck_assert(pwrite(fd, from, 1024, (off_t)number * 1024) == 1024 && close(fd) == 0);
}

/* A closed database of two levels, with its root in `root` and its first leaf in `page`. */
static void build(void)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    redoubt_txn *txn = begin(db);
    for (unsigned i = 0; i < 200; i++) {
        char key[16];
        snprintf(key, sizeof key, "%03u", i);
        put(txn, key, "some value");
    }
    OK(redoubt_commit(txn, NULL, &failure));
    expect_sound(db);
    data = db_engine(db)->data;
    OK(redoubt_close(db, &failure));
    read_page(ROOT, root);
    read_page(node_child(root, 0), page);
}

static void expect_problem(const char *words)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    FAILS(structure_check(db, &(struct structure_report){0}, &failure), REDOUBT_CORRUPT, words);
    db_abandon(db);
}

static void reseal_and_expect(uint8_t *changed, const char *words)
{
    page_seal(&data, changed, page_number(changed));
    write_page(page_number(changed), changed);
    expect_problem(words);
}

START_TEST(it_finds_a_flipped_byte)
{
    build();
    damage("db/data", page_number(page) * 1024 + 700);
    expect_problem("checksum mismatch");
}
END_TEST

START_TEST(it_finds_a_misdirected_write)
{
    build();
    write_page(node_child(root, 1), page);
    expect_problem("misdirected");
}
END_TEST

START_TEST(it_finds_a_lost_write)
{
    build();
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    put_one(db, "000", "some other");
    OK(redoubt_close(db, &failure));
    write_page(page_number(page), page);
    expect_problem("lost write");
}
END_TEST

START_TEST(it_finds_keys_out_of_order)
{
    build();
    *(uint8_t *)node_key(page, 3).data = '9';
    reseal_and_expect(page, "out of order");
}
END_TEST

START_TEST(it_finds_a_key_outside_its_parents_range)
{
    build();
    *(uint8_t *)node_key(page, node_count(page) - 1).data = '9';
    reseal_and_expect(page, "out of order");
}
END_TEST

START_TEST(it_finds_a_page_ahead_of_the_log)
{
    build();
    page_set_lsn(page, UINT64_C(1) << 40);
    reseal_and_expect(page, "ahead of the log");
}
END_TEST

START_TEST(it_finds_a_broken_chain_of_leaves)
{
    build();
    node_set_link(page, node_child(root, 2));
    reseal_and_expect(page, "next leaf");
}
END_TEST

START_TEST(it_finds_a_page_that_is_both_used_and_free)
{
    build();
    read_page(SPACE_PAGE, page);
    node_set_link(page, node_child(root, 1));
    reseal_and_expect(page, "reachable twice");
}
END_TEST

START_TEST(it_finds_a_leaked_table)
{
    build();
    read_page(CATALOG_ROOT, page);
    node_remove(page, 0, 1);
    page_seal(&data, page, CATALOG_ROOT);
    write_page(CATALOG_ROOT, page);
    expect_problem("neither reachable nor free");
}
END_TEST

START_TEST(it_finds_a_damaged_anchor_which_closing_mends)
{
    build();
    damage("db/data", 1024 + 20);
    expect_problem("anchor");
    struct engine_config config = tiny_config();
    OK(redoubt_close(open_db(&config), &failure));
    redoubt_db *db = open_db(&config);
    expect_sound(db);
    db_abandon(db);
}
END_TEST

TESTS("structure", it_finds_a_flipped_byte, it_finds_a_misdirected_write, it_finds_a_lost_write,
      it_finds_keys_out_of_order, it_finds_a_key_outside_its_parents_range,
      it_finds_a_page_ahead_of_the_log, it_finds_a_broken_chain_of_leaves,
      it_finds_a_page_that_is_both_used_and_free, it_finds_a_leaked_table,
      it_finds_a_damaged_anchor_which_closing_mends)
