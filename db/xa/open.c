/* Reads the string for xa_open(): "PATH; NAME=VALUE; ...". */
#include <ctype.h>

#include "db/db.h"
#include "db/xa/manager.h"

static char *trim(char *text)
{
    while (isspace((unsigned char)*text))
        text++;
    for (size_t size = strlen(text); size && isspace((unsigned char)text[size - 1]); size--)
        text[size - 1] = '\0';
    return text;
}

int xa_open_database(const char *info, redoubt_db **db, redoubt_error *error)
{
    char copy[2 * ENV_PATH_MAX], *rest = copy;
    if (!info || strlen(info) >= sizeof copy)
        return error_set(error, REDOUBT_INVALID, "the string for xa_open is %s",
                         info ? "too long" : "NULL");
    memcpy(copy, info, strlen(info) + 1);
    const char *path = trim(strsep(&rest, ";"));
    struct engine_config config = engine_config_default();
    while (rest) {
        char *value = trim(strsep(&rest, ";"));
        if (!*value)
            continue;
        char *name = strsep(&value, "=");
        if (!value)
            return error_set(error, REDOUBT_INVALID,
                             "\"%.80s\" is not an option such as cache_size=256M", name);
        TRY(db_config_set(&config, trim(name), trim(value), error));
    }
    return db_open(path, &config, db, error);
}
