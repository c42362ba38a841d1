#include "txn/schemes/deferred/versions.h"

#include <inttypes.h>

#define PARTY_AT(link, member) ((struct party *)((char *)(link)-offsetof(struct party, member)))

static void ring_append(struct ring *head, struct ring *link)
{
    *link = (struct ring){head, head->previous};
    head->previous = head->previous->next = link;
}

static void ring_leave(struct ring *link)
{
    if (!link->next)
        return;
    link->next->previous = link->previous;
    link->previous->next = link->next;
    *link = (struct ring){0};
}

int versions_open(struct txn_manager *manager, redoubt_error *error)
{
    struct versions *shared = env_zalloc(manager->env, sizeof *shared);
    if (!shared)
        return error_no_memory(error);
    shared->manager = manager;
    shared->pins = (struct ring){&shared->pins, &shared->pins};
    shared->readers = (struct ring){&shared->readers, &shared->readers};
    shared->retired_end = &shared->retired;
    manager->scheme_state = shared;
    return REDOUBT_OK;
}

/* The last transaction to end has collected everything. */
void versions_close(struct txn_manager *manager)
{
    struct versions *shared = manager->scheme_state;
    ASSERT(!shared->retired && !shared->lineages.root);
    env_free(manager->env, shared);
}

int party_new(redoubt_txn *txn, redoubt_error *error)
{
    struct txn_manager *manager = txn->manager;
    struct party *party = env_alloc(manager->env, sizeof *party);
    if (!party)
        return error_no_memory(error);
    *party = (struct party){.txn_id = txn->chain.txn,
                            .stamp = STAMP_PENDING,
                            .txn = txn,
                            .shared = manager->scheme_state,
                            .budget = {manager->env, 0, manager->config.write_set_memory}};
    txn->scheme_state = party;
    return REDOUBT_OK;
}

static void remove_version(struct party *party, struct version *version)
{
    struct lineage *lineage = version->lineage;
    *(version->older ? &version->older->newer : &lineage->oldest) = version->newer;
    *(version->newer ? &version->newer->older : &lineage->newest) = version->older;
    if (!lineage->oldest) {
        keyset_remove(&party->shared->lineages, &lineage->node);
        env_free(party->budget.env, lineage);
    }
    image_free(&party->budget, version->before);
    env_free(party->budget.env, version);
}

static void forget_reads(struct party *party)
{
    ring_leave(&party->reader_link);
    read_set_free(&party->reads, &party->budget);
}

static void party_free(struct party *party)
{
    while (party->versions) {
        struct version *version = party->versions;
        party->versions = version->sibling;
        remove_version(party, version);
    }
    forget_reads(party);
    env_free(party->budget.env, party);
}

/* Frees what no pin needs. Beyond version_memory, the oldest pins give way. */
static void collect(struct versions *shared)
{
    struct txn_manager *manager = shared->manager;
    while (shared->retired) {
        struct party *retired = shared->retired;
        struct party *oldest =
            shared->pins.next == &shared->pins ? NULL : PARTY_AT(shared->pins.next, pin_link);
        if (oldest && oldest->pin < retired->stamp) {
            if (shared->retained <= manager->config.version_memory)
                break;
            oldest->expired = true;
            ring_leave(&oldest->pin_link);
            continue;
        }
        if (!(shared->retired = retired->next_retired))
            shared->retired_end = &shared->retired;
        shared->retained -= retired->retained;
        party_free(retired);
    }
    relaxed_store(&manager->version_bytes, shared->retained);
}

void party_depend(struct party *party)
{
    uint64_t *dependency_lsn = &party->txn->locks.dependency_lsn;
    *dependency_lsn = MAX(*dependency_lsn, party->shared->commit_lsn);
}

void party_pin(struct party *party)
{
    ring_leave(&party->pin_link);
    ring_append(&party->shared->pins, &party->pin_link);
    party->view = party->pin = party->shared->clock;
    party->has_view = true;
    party->expired = false;
    party_depend(party);
}

void party_unpin(struct party *party)
{
    ring_leave(&party->pin_link);
    collect(party->shared);
}

int party_check_pin(const struct party *party, redoubt_error *error)
{
    if (!party->expired)
        return REDOUBT_OK;
    return error_set(error, REDOUBT_LIMIT,
                     "the transaction is too old: what others have committed since it began no "
                     "longer fits version_memory (%" PRIu64
                     " bytes). Keep it shorter, or raise that option.",
                     party->shared->manager->config.version_memory);
}

void party_join_readers(struct party *party)
{
    ring_append(&party->shared->readers, &party->reader_link);
}

struct party *party_next_reader(const struct party *party, const struct party *reader)
{
    const struct ring *head = &party->shared->readers;
    struct ring *link = reader ? reader->reader_link.previous : head->previous;
    return link == head ? NULL : PARTY_AT(link, reader_link);
}

int party_add_version(struct party *party, const struct point *key, struct version **added,
                      redoubt_error *error)
{
    struct env *env = party->budget.env;
    struct lineage *lineage = party_find_lineage(party, key);
    struct version *version = env_alloc(env, sizeof *version);
    if (version && !lineage && (lineage = env_alloc(env, sizeof *lineage + key->key.size))) {
        lineage->node.point = point_copy(*key, lineage->key);
        lineage->oldest = lineage->newest = NULL;
        keyset_insert(&party->shared->lineages, &lineage->node);
    }
    if (!version || !lineage) {
        env_free(env, version);
        return error_no_memory(error);
    }
    ASSERT(!lineage->newest || lineage->newest->writer->stamp != STAMP_PENDING);
    *version = (struct version){party, lineage, lineage->newest, .sibling = party->versions};
    *(lineage->newest ? &lineage->newest->newer : &lineage->oldest) = version;
    *added = party->versions = lineage->newest = version;
    return REDOUBT_OK;
}

static uint64_t retained_size(const struct party *party)
{
    uint64_t size = sizeof *party + party->reads.size;
    for (const struct version *version = party->versions; version; version = version->sibling)
        size += sizeof *version + sizeof *version->lineage + version->lineage->node.point.key.size +
                (version->before ? sizeof *version->before + version->before->size : 0);
    return size;
}

void party_publish(struct party *party, uint64_t commit_lsn, bool keep_reads)
{
    struct versions *shared = party->shared;
    ring_leave(&party->pin_link);
    if (!keep_reads)
        forget_reads(party);
    shared->commit_lsn = MAX(shared->commit_lsn, commit_lsn);
    if (party->versions || party->reads.size) {
        party->txn = NULL;
        party->stamp = ++shared->clock;
        party->retained = retained_size(party);
        shared->retained += party->retained;
        *shared->retired_end = party;
        shared->retired_end = &party->next_retired;
    } else {
        party_free(party);
    }
    collect(shared);
}

void party_withdraw(struct party *party)
{
    struct versions *shared = party->shared;
    shared->undone += party->applied;
    ring_leave(&party->pin_link);
    party_free(party);
    collect(shared);
}
