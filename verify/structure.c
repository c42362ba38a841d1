/*
 * Walks every tree and the free list, marking each page once. It uses the page layout and the
 * cache, and none of the engine's searching or recovery.
 */
#include "verify/structure.h"

#include <inttypes.h>

#include "db/db.h"
#include "restart/engine.h"

struct check {
    struct engine *engine;
    struct structure_report *report;
    uint32_t page_size, pages;
    uint8_t *seen; /* a bit for each page */
    uint64_t lsn_sum;
    int status;           /* what stops the check, or REDOUBT_OK */
    redoubt_error *error; /* that, or else the first problem */
};

/* A tree that is being walked, from left to right. */
struct walk {
    uint32_t root;
    bool abandoned; /* dropped, and perhaps half dismantled */
    bool broken;    /* a page was unreadable, so the chain of leaves cannot be followed */
    uint32_t last_leaf, last_link;
};

/* A page's keys lie at or above `low`, and below `high`. */
struct bounds {
    const redoubt_bytes *low, *high;
};

static void report_problem(struct check *check, uint32_t number, const redoubt_error *problem)
{
    if (check->report->problems++ == 0)
        error_copy(check->error, problem);
    if (check->report->on_problem)
        check->report->on_problem(check->report->context, number, problem->message);
    else
        check->status = REDOUBT_CORRUPT;
}

static void complain(struct check *check, uint32_t number, const char *what)
{
    redoubt_error problem;
    page_describe_damage(&check->engine->data, number, what, &problem);
    report_problem(check, number, &problem);
}

static bool is_seen(const struct check *check, uint32_t number)
{
    return check->seen[number / 8] >> number % 8 & 1;
}

static bool copy_page(struct check *check, uint32_t number, uint8_t *page)
{
    struct buffer *buffer = check->engine->store.buffer;
    struct frame *frame;
    redoubt_error error;
    buffer_enter(buffer);
    int status = buffer_fix(buffer, number, BUFFER_SHARED, &frame, &error);
    if (status == REDOUBT_OK)
        memcpy(page, frame->page, check->page_size);
    buffer_unfix(buffer, frame);
    buffer_leave(buffer);
    if (status == REDOUBT_CORRUPT)
        report_problem(check, number, &error);
    else if (status != REDOUBT_OK)
        check->status = error_copy(check->error, &error);
    if (status != REDOUBT_OK)
        return false;
    check->lsn_sum += page_lsn(page);
    if (page_lsn(page) >= check->engine->store.wal->end_lsn)
        complain(check, number, "the page is ahead of the log");
    return true;
}

/* Reads the page that `from` points to, if nothing else has pointed to it. */
static bool reach(struct check *check, uint32_t from, uint32_t number, uint8_t *page)
{
    if (check->status != REDOUBT_OK)
        return false;
    if (number < SPACE_PAGE || number >= check->pages) {
        complain(check, from, "it points outside the file");
        return false;
    }
    if (is_seen(check, number)) {
        complain(check, number, "it is reachable twice");
        return false;
    }
    check->seen[number / 8] |= (uint8_t)(1u << number % 8);
    return copy_page(check, number, page);
}

static void check_chain(struct check *check, uint32_t from, struct overflow_chain chain)
{
    uint8_t page[PAGE_MAX_SIZE];
    uint32_t number = chain.head;
    for (uint32_t left = chain.size; left; left -= node_count(page)) {
        if (!reach(check, from, number, page))
            return;
        if (node_kind(page) != NODE_OVERFLOW ||
            node_count(page) != MIN(left, check->page_size - NODE_HEADER_SIZE)) {
            complain(check, number, "it is not the part of a value that was expected");
            return;
        }
        from = number;
        number = node_link(page);
    }
    if (from != chain.tail || number != 0)
        complain(check, from, "a large value does not end where its cell says");
}

static void check_tree(struct check *check, uint32_t from, uint32_t root, bool abandoned);

static bool is_catalog_entry(const uint8_t *cell)
{
    redoubt_bytes name = cell_key(cell);
    return cell_value(cell).size == 4 && name.size > 0 &&
           name.size <= REDOUBT_MAX_TABLE_NAME_SIZE && !memchr(name.data, '\0', name.size);
}

static void check_cell(struct check *check, const struct walk *walk, uint32_t number,
                       const uint8_t *cell)
{
    bool large = cell_is_large(cell);
    if (walk->root == CATALOG_ROOT && is_catalog_entry(cell)) {
        check->report->tables++;
        check_tree(check, number, load_u32(cell_value(cell).data), false);
    } else if (walk->root == CATALOG_ROOT || (walk->root == GARBAGE_ROOT && !large)) {
        complain(check, number, "an entry of a system tree is malformed");
    } else if (walk->root == GARBAGE_ROOT && cell_chain(cell).size == 0) {
        check_tree(check, number, cell_chain(cell).head, true);
    } else if (large) {
        check_chain(check, number, cell_chain(cell));
    }
    check->report->garbage += walk->root == GARBAGE_ROOT;
    check->report->keys += walk->root >= FIRST_TABLE_PAGE && !walk->abandoned;
}

static bool keys_in_order(const uint8_t *page, struct bounds bounds)
{
    unsigned count = node_count(page);
    for (unsigned slot = 1; slot < count; slot++)
        if (bytes_compare(node_key(page, slot - 1), node_key(page, slot)) >= 0)
            return false;
    return count == 0 ||
           ((!bounds.low || bytes_compare(node_key(page, 0), *bounds.low) >= 0) &&
            (!bounds.high || bytes_compare(node_key(page, count - 1), *bounds.high) < 0));
}

static void check_leaf_link(struct check *check, struct walk *walk, uint32_t next)
{
    if (walk->last_leaf && walk->last_link != next && !walk->abandoned && !walk->broken &&
        check->status == REDOUBT_OK)
        complain(check, walk->last_leaf, "it does not link to the next leaf");
    walk->broken = false;
}

/* `level` is what the parent expects, or -1 for a root. */
static void check_node(struct check *check, struct walk *walk, uint32_t from, uint32_t number,
                       int level, struct bounds bounds)
{
    uint8_t page[PAGE_MAX_SIZE];
    bool readable = reach(check, from, number, page);
    if (!readable || !node_in_tree(page) || (level >= 0 && (int)node_level(page) != level)) {
        if (readable)
            complain(check, number, "it is not the page that its parent expects");
        walk->broken = true;
        return;
    }
    const char *problem = node_inspect(page, check->page_size);
    if (problem || !keys_in_order(page, bounds))
        complain(check, number, problem ? problem : "its keys are out of order");
    unsigned count = problem ? 0 : node_count(page);
    if (node_kind(page) == NODE_LEAF) {
        check_leaf_link(check, walk, number);
        walk->last_leaf = number;
        walk->last_link = node_link(page);
        for (unsigned slot = 0; slot < count; slot++)
            check_cell(check, walk, number, node_cell(page, slot));
        return;
    }
    for (unsigned index = 0; index <= count && (node_link(page) || !walk->abandoned); index++) {
        redoubt_bytes low = index ? node_key(page, index - 1) : bytes_of("", 0);
        redoubt_bytes high = index < count ? node_key(page, index) : bytes_of("", 0);
        check_node(check, walk, number, node_child(page, index), (int)node_level(page) - 1,
                   (struct bounds){index ? &low : bounds.low, index < count ? &high : bounds.high});
    }
}

static void check_tree(struct check *check, uint32_t from, uint32_t root, bool abandoned)
{
    struct walk walk = {root, abandoned};
    if (from != SPACE_PAGE && root < FIRST_TABLE_PAGE) {
        complain(check, from, "it names an impossible root");
        return;
    }
    check_node(check, &walk, from, root, -1, (struct bounds){0});
    check_leaf_link(check, &walk, 0);
}

static void check_free_list(struct check *check, uint32_t head)
{
    uint8_t page[PAGE_MAX_SIZE];
    for (uint32_t from = SPACE_PAGE; head && reach(check, from, head, page);
         head = node_link(page)) {
        if (node_kind(page) != NODE_FREE && node_kind(page) != NODE_OVERFLOW) {
            complain(check, head, "it is on the free list and in use");
            return;
        }
        check->report->free_pages++;
        from = head;
    }
}

/* Below a damaged page nothing is reachable, which is no news; but those pages may be damaged too.
 */
static void check_the_rest(struct check *check)
{
    uint8_t page[PAGE_MAX_SIZE];
    bool sound = check->report->problems == 0;
    for (uint32_t number = FIRST_TABLE_PAGE; number < check->pages && !check->status; number++)
        if (!is_seen(check, number) && copy_page(check, number, page) && sound)
            complain(check, number, "it is neither reachable nor free");
}

static void check_lsn_sum(struct check *check)
{
    struct store *store = &check->engine->store;
    wal_lock(store->wal);
    uint64_t expected = store->lsn_sum;
    wal_unlock(store->wal);
    if (check->status != REDOUBT_OK || check->report->problems || expected == check->lsn_sum)
        return;
    redoubt_error problem;
    error_format(&problem, REDOUBT_CORRUPT,
                 "%s is damaged: its pages' LSNs add up to %" PRIu64 " and the log says %" PRIu64
                 ", so some page is an older version of itself (a lost write).\n"
                 "Restore from a dump.",
                 check->engine->data.file->path, check->lsn_sum, expected);
    report_problem(check, 0, &problem);
}

static int check_pages(struct check *check)
{
    uint8_t space[PAGE_MAX_SIZE];
    struct env *env = check->engine->env;
    uint64_t file_size;
    if (!copy_page(check, SPACE_PAGE, space))
        return check->status;
    TRY(env_size(check->engine->data.file, &file_size, check->error));
    check->pages = node_file_pages(space);
    /* Pages past the file's end can only be dirty ones in the cache. */
    if (node_kind(space) != NODE_SPACE || check->pages < FIRST_TABLE_PAGE ||
        check->pages > file_size / check->page_size + check->engine->store.buffer->frame_count) {
        complain(check, SPACE_PAGE,
                 "it counts more pages than the file has, or is not the space page");
        return REDOUBT_OK;
    }
    if (!(check->seen = env_zalloc(env, check->pages / 8 + 1)))
        return error_no_memory(check->error);
    check->report->pages = check->pages;
    check->seen[0] = 1u << SPACE_PAGE;
    check_tree(check, SPACE_PAGE, CATALOG_ROOT, false);
    check_tree(check, SPACE_PAGE, GARBAGE_ROOT, false);
    check_free_list(check, node_link(space));
    check_the_rest(check);
    check_lsn_sum(check);
    env_free(env, check->seen);
    return check->status;
}

int structure_check(redoubt_db *db, struct structure_report *report, redoubt_error *error)
{
    struct engine *engine = db_engine(db);
    struct check check = {engine, report, engine->store.page_size, .error = error};
    *report = (struct structure_report){report->on_problem, report->context};
    TRY(redoubt_await_restart(db, error));
    /* After a crash, one torn copy is to be expected. */
    if (engine->restart.report.was_closed && engine->restart.report.invalid_anchor)
        complain(&check, engine->restart.report.invalid_anchor,
                 "this copy of the anchor is unreadable; the next open and close rewrite it");
    TRY(check_pages(&check));
    return report->problems ? REDOUBT_CORRUPT : REDOUBT_OK;
}
