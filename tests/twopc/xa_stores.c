#include "tests/twopc/xa_stores.h"

#include <ftw.h>
#include <stdio.h>
#include <sys/stat.h>

static int remove_one(const char *path, const struct stat *info, int kind, struct FTW *place)
{
    (void)info, (void)kind, (void)place;
    return remove(path);
}

void remove_tree(const char *path)
{
    ck_assert_int_eq(nftw(path, remove_one, 8, FTW_DEPTH | FTW_PHYS), 0);
}

static void make_redoubt(void)
{
    struct engine_config config = tiny_config();
    config.segment_size = 2 * config.extent_size;
    OK(redoubt_close(open_db(&config), &failure));
}

static void do_nothing(void)
{
}

static redoubt_txn *current_txn(void)
{
    redoubt_txn *txn;
    OK(redoubt_xa_txn(RMID, &txn, &failure));
    return txn;
}

static void write_redoubt(const char *key)
{
    put(current_txn(), key, "v");
}

static bool redoubt_has(const char *key)
{
    int status = redoubt_get(current_txn(), "t", S(key), &(redoubt_bytes){0}, &failure);
    ck_assert_msg(status == REDOUBT_OK || status == REDOUBT_NOT_FOUND, "%s", failure.message);
    return status == REDOUBT_OK;
}

const struct xa_store redoubt_store = {&redoubt_xa_switch, "db; cache_size=256K; lock_timeout=20ms",
                                       make_redoubt,       do_nothing,
                                       do_nothing,         write_redoubt,
                                       redoubt_has};

#ifdef HAVE_BERKELEY_DB
#include <db.h>

extern const struct xa_switch_t db_xa_switch;
static DB *berkeley;

static void make_berkeley(void)
{
    ck_assert_int_eq(mkdir("berkeley", 0700), 0);
    FILE *config = fopen("berkeley/DB_CONFIG", "w");
    ck_assert(config && fputs("set_lg_max 262144\n", config) >= 0 && fclose(config) == 0);
}

static void attach_berkeley(void)
{
    ck_assert_int_eq(db_create(&berkeley, NULL, DB_XA_CREATE), 0);
    ck_assert_int_eq(berkeley->open(berkeley, NULL, "t.db", NULL, DB_BTREE,
                                    DB_CREATE | DB_AUTO_COMMIT | DB_THREAD, 0600),
                     0);
}

static void detach_berkeley(void)
{
    ck_assert_int_eq(berkeley->close(berkeley, 0), 0);
}

static DBT entry_of(const char *text)
{
    return (DBT){.data = (void *)text, .size = (u_int32_t)strlen(text)};
}

static void write_berkeley(const char *key)
{
    DBT name = entry_of(key), value = entry_of("v");
    ck_assert_int_eq(berkeley->put(berkeley, NULL, &name, &value, 0), 0);
}

static bool berkeley_has(const char *key)
{
    char byte;
    DBT name = entry_of(key), value = {.data = &byte, .ulen = 1, .flags = DB_DBT_USERMEM};
    int code = berkeley->get(berkeley, NULL, &name, &value, 0);
    ck_assert_msg(code == 0 || code == DB_NOTFOUND, "%s", db_strerror(code));
    return code == 0;
}

const struct xa_store berkeley_store = {&db_xa_switch,   "berkeley",      make_berkeley,
                                        attach_berkeley, detach_berkeley, write_berkeley,
                                        berkeley_has};
#else
const struct xa_store berkeley_store = {NULL};
#endif
