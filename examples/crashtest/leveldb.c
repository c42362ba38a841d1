/* The program behind leveldb.sh: `setup`, `workload` or `check`, in the current directory. */
#include <leveldb/c.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KEYS 12
#define VALUE_SIZE 12000 /* so that a write buffer of 64 KiB fills, and the log is switched */

static char key[16], value[VALUE_SIZE], *error;

static void stop_on_error(void)
{
    if (!error)
        return;
    fprintf(stderr, "%s\n", error);
    exit(1);
}

static void make_pair(int number)
{
    snprintf(key, sizeof key, "key%02d", number);
    memset(value, 'a' + number, sizeof value);
}

static void put_all(leveldb_t *db)
{
    const char *sync = getenv("SYNC");
    leveldb_writeoptions_t *options = leveldb_writeoptions_create();
    leveldb_writeoptions_set_sync(options, !sync || strcmp(sync, "off") != 0);
    for (int i = 0; i < KEYS; i++) {
        make_pair(i);
        leveldb_put(db, options, key, strlen(key), value, sizeof value, &error);
        stop_on_error();
        puts(key);
        fflush(stdout);
    }
    leveldb_writeoptions_destroy(options);
}

/* Standard input has a line for each key that was acknowledged. */
static void check_all(leveldb_t *db)
{
    leveldb_readoptions_t *options = leveldb_readoptions_create();
    char line[sizeof key];
    for (int i = 0; fgets(line, sizeof line, stdin); i++) {
        size_t size;
        make_pair(i);
        char *found = leveldb_get(db, options, key, strlen(key), &size, &error);
        stop_on_error();
        if (!found || size != sizeof value || memcmp(found, value, size) != 0) {
            fprintf(stderr, "%s is %s\n", key, found ? "wrong" : "lost");
            exit(1);
        }
        leveldb_free(found);
    }
    leveldb_readoptions_destroy(options);
}

int main(int argc, char **argv)
{
    const char *role = argc > 1 ? argv[1] : "";
    leveldb_options_t *options = leveldb_options_create();
    leveldb_options_set_create_if_missing(options, strcmp(role, "setup") == 0);
    leveldb_options_set_write_buffer_size(options, 64 << 10);
    leveldb_t *db = leveldb_open(options, ".", &error);
    stop_on_error();
    if (strcmp(role, "workload") == 0)
        put_all(db);
    if (strcmp(role, "check") == 0)
        check_all(db);
    leveldb_close(db);
    leveldb_options_destroy(options);
    return 0;
}
