#include "txn/constraints.h"

#include "txn/tables.h"

/* With the registry's mutex. *link is the one that holds that name, or the list's end. */
static int find_for_change(struct txn_manager *manager, const char *name, struct constraint ***link,
                           redoubt_error *error)
{
    if (txn_any_open(manager))
        return error_set(error, REDOUBT_BUSY,
                         "constraints cannot change while transactions are open");
    *link = &manager->constraints;
    while (**link && strcmp((**link)->name, name) != 0)
        *link = &(**link)->next;
    return REDOUBT_OK;
}

int constraint_add(struct txn_manager *manager, const char *name, const char *table, unsigned flags,
                   redoubt_check *check, void *context, redoubt_error *error)
{
    size_t name_size = strnlen(name, REDOUBT_MAX_CONSTRAINT_NAME_SIZE + 1);
    redoubt_bytes table_name = {0};
    if (name_size == 0)
        return error_set(error, REDOUBT_INVALID, "a constraint needs a name");
    if (name_size > REDOUBT_MAX_CONSTRAINT_NAME_SIZE)
        return error_set(error, REDOUBT_LIMIT, "a constraint's name may have at most %d bytes",
                         REDOUBT_MAX_CONSTRAINT_NAME_SIZE);
    if (flags & ~REDOUBT_DEFERRED)
        return error_set(error, REDOUBT_INVALID, "unknown constraint flags 0x%x", flags);
    if (table)
        TRY(txn_check_table_name(table, &table_name, error));
    struct constraint *added = env_alloc(manager->env, sizeof *added), **link;
    if (!added)
        return error_no_memory(error);
    *added = (struct constraint){NULL, check, context, flags & REDOUBT_DEFERRED};
    encode_raw((uint8_t *)added->name, bytes_of(name, name_size));
    encode_raw((uint8_t *)added->table, table_name);

    mutex_lock(manager->env, &manager->mutex);
    int status = find_for_change(manager, name, &link, error);
    if (status == REDOUBT_OK && *link)
        status = error_set(error, REDOUBT_EXISTS, "the constraint \"%s\" exists already", name);
    if (status == REDOUBT_OK)
        *link = added;
    else
        env_free(manager->env, added);
    mutex_unlock(manager->env, &manager->mutex);
    return status;
}

static void unlink_and_free(struct env *env, struct constraint **link)
{
    struct constraint *gone = *link;
    *link = gone->next;
    env_free(env, gone);
}

int constraint_remove(struct txn_manager *manager, const char *name, redoubt_error *error)
{
    struct constraint **link;
    mutex_lock(manager->env, &manager->mutex);
    int status = find_for_change(manager, name, &link, error);
    if (status == REDOUBT_OK && !*link)
        status = REDOUBT_NOT_FOUND;
    if (status == REDOUBT_OK)
        unlink_and_free(manager->env, link);
    mutex_unlock(manager->env, &manager->mutex);
    return status;
}

void constraints_free(struct txn_manager *manager)
{
    while (manager->constraints)
        unlink_and_free(manager->env, &manager->constraints);
}

/* Whether the check could not do its job, as opposed to saying no. */
static bool is_trouble(int status)
{
    return status == REDOUBT_CONFLICT || status == REDOUBT_INVALID || status == REDOUBT_LIMIT ||
           status == REDOUBT_CORRUPT || status == REDOUBT_IO || status == REDOUBT_FULL ||
           status == REDOUBT_NO_MEMORY;
}

static int run(redoubt_txn *txn, const struct constraint *constraint, const redoubt_write *write,
               redoubt_error *error)
{
    struct env *env = txn->manager->env;
    struct blob value = txn->value, table_name = txn->table_name;
    redoubt_error reason;
    reason.status = reason.system_errno = 0;
    reason.message[0] = '\0';
    txn->value = txn->table_name = (struct blob){0};
    txn->checking = true;
    int status = constraint->check(txn, write, constraint->context, &reason);
    txn->checking = false;
    vector_free(env, &txn->value);
    vector_free(env, &txn->table_name);
    txn->value = value;
    txn->table_name = table_name;

    /* A check that was rolled back halfway has no verdict, whatever it says. */
    if (txn->doom && status != txn->doom)
        return txn_enter(txn, error);
    if (status == REDOUBT_OK)
        return status;
    reason.message[sizeof reason.message - 1] = '\0';
    const char *what = is_trouble(status) ? "could not be checked"
                       : write            ? "rejects the write"
                                          : "rejects the transaction";
    status = is_trouble(status) ? status : REDOUBT_CONSTRAINT;
    error_format(error, status, "the constraint \"%s\" %s%s%s", constraint->name, what,
                 reason.message[0] ? ": " : "", reason.message);
    error->system_errno = reason.system_errno;
    return status;
}

static bool applies_to(const struct constraint *constraint, const char *table)
{
    return !constraint->table[0] || strcmp(constraint->table, table) == 0;
}

int constraints_check_write(redoubt_txn *txn, const redoubt_write *write, redoubt_error *error)
{
    for (const struct constraint *each = txn->manager->constraints; each; each = each->next)
        if (!each->deferred && applies_to(each, write->table))
            TRY(run(txn, each, write, error));
    return REDOUBT_OK;
}

static bool wrote_under(const redoubt_txn *txn, const struct constraint *constraint)
{
    for (const struct txn_table *table = txn->tables; table; table = table->next)
        if (table->written && applies_to(constraint, table->name))
            return true;
    return false;
}

int constraints_check_commit(redoubt_txn *txn, redoubt_error *error)
{
    for (const struct constraint *each = txn->manager->constraints; each; each = each->next)
        if (each->deferred && wrote_under(txn, each))
            TRY(run(txn, each, NULL, error));
    return REDOUBT_OK;
}
