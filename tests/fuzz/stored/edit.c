/*
 * One edit:  part:2 verb:1 aim:1 place:2 value:2
 *
 * Every byte string is a valid edit. `aim` steers it to fields that steer the reader, since most
 * bytes of a page or a record are a user's data.
 */
#include "btree/pages/node.h"
#include "fault-inject/disk/must.h"
#include "tests/fuzz/stored/image.h"

#define SMALL_NUMBERS 96 /* a few more than there are pages */

enum verb {
    SET_BYTE,
    NUDGE_BYTE,
    SET_SMALL_U32,
    SET_BOUNDARY_U32,
    SET_U64,
    SET_VARINT,
    CUT_OR_GROW,
    COPY_FIELD, /* from another part of its kind */
    COPY_PART,
    DAMAGE, /* after sealing: the one verb that a checksum can see */
    VERB_COUNT
};

struct edit {
    enum verb verb;
    unsigned aim, place, value;
    const struct part *part;
};

struct scope {
    struct image *image;
    unsigned kinds;
    const char *prefix;
};

static bool in_scope(const struct scope *scope, const struct part *part)
{
    return (scope->kinds >> part->kind & 1) &&
           strncmp(scope->image->files[part->file].path, scope->prefix, strlen(scope->prefix)) == 0;
}

static const struct part *choose(struct scope scope, unsigned choice)
{
    const struct part *parts = scope.image->parts.items;
    size_t count = 0;
    for (size_t i = 0; i < scope.image->parts.count; i++)
        count += in_scope(&scope, &parts[i]);
    for (size_t i = 0, skip = count ? choice % count : 0; count; i++)
        if (in_scope(&scope, &parts[i]) && skip-- == 0)
            return &parts[i];
    return NULL;
}

/* Half the time by kind first, or the few headers would drown among the pages and frames. */
static struct edit decode(struct scope scope, const uint8_t *bytes)
{
    struct edit edit = {(enum verb)(bytes[2] % VERB_COUNT), bytes[3] % 4u, load_u16(bytes + 4),
                        load_u16(bytes + 6)};
    struct scope narrow = scope;
    narrow.kinds &= 1u << bytes[3] / 4 % (2 * PART_KINDS);
    edit.part = choose(narrow, load_u16(bytes));
    if (!edit.part)
        edit.part = choose(scope, load_u16(bytes));
    return edit;
}

static size_t aim_in_page(const struct edit *edit, const uint8_t *page)
{
    static const uint8_t fields[] = {8, 16, 17, 18, 20, 20, 20, 24, 26, 28, 32, 34};
    if (edit->aim == 1 || !node_in_tree(page) || !node_count(page))
        return fields[edit->place % COUNT_OF(fields)];
    const uint8_t *cell = node_cell(page, edit->place % 256 % node_count(page));
    size_t value = (size_t)((const uint8_t *)cell_value(cell).data - page),
           step = edit->place / 256;
    if (edit->aim == 2)
        return value + (cell_is_large(cell) ? step % 3 * 4 : 0);
    return step % 2 ? (size_t)(cell - page) + step / 2 % 8 : value - 1 - step / 2 % 4;
}

static size_t aim(const struct image *image, const struct edit *edit)
{
    const struct part *part = edit->part;
    if (edit->aim == 0)
        return edit->place;
    switch (part->kind) {
    case PART_PAGE:
        return aim_in_page(edit, image->files[part->file].sound.items + part->offset);
    case PART_ANCHOR:
        return 16 + edit->place % 3 * 8;
    case PART_FRAME:
        return edit->aim == 3 ? part->size - 1 - edit->place % MIN(part->size, 24)
                              : 7 + edit->place % (edit->aim == 1 ? 12 : 48);
    default:
        return edit->place * 4;
    }
}

static uint64_t number_of(const struct image *image, unsigned value)
{
    if (value % 3 == 0)
        return image->lsns.items[value / 3 % image->lsns.count];
    return value % 3 == 1 ? value / 3 % SMALL_NUMBERS : fuzz_boundary(value / 3);
}

/* Puts `new` in the place of `old_size` bytes of a frame, if its flush has room. */
static void splice(struct image *image, const struct part *frame, size_t at, size_t old_size,
                   redoubt_bytes new)
{
    const struct part *flush = &image->parts.items[frame->flush];
    uint8_t *file = image->files[frame->file].bytes.items;
    size_t from = frame->offset + at, end = flush->offset + load_u32(file + flush->offset + 8);
    if (at < WAL_FRAME_HEADER_SIZE || from + old_size > end || end + new.size > flush->end)
        return;
    memmove(file + from + new.size, file + from + old_size, end - from - old_size);
    encode_raw(file + from, new);
    uint32_t growth = (uint32_t)(new.size - old_size);
    store_u32(file + frame->offset + 4, load_u32(file + frame->offset + 4) + growth);
    store_u32(file + flush->offset + 8, load_u32(file + flush->offset + 8) + growth);
}

static void apply(struct scope scope, const struct edit *edit, const struct part *part)
{
    struct image *image = scope.image;
    size_t at = aim(image, edit) % part->size, size = 1, room = part->size - at;
    uint8_t *start = image->files[part->file].bytes.items + part->offset,
            made[VARINT_MAX_SIZE] = {0};
    const uint8_t *from = made;
    struct decoder old = decoder_of(bytes_of(start + at, room));
    switch (edit->verb) {
    case SET_BYTE:
    case NUDGE_BYTE:
        made[0] = (uint8_t)(edit->verb == SET_BYTE ? edit->value : start[at] + edit->value % 9 - 4);
        break;
    case SET_SMALL_U32:
    case SET_BOUNDARY_U32:
        store_u32(made, edit->verb == SET_SMALL_U32 ? edit->value % SMALL_NUMBERS
                                                    : (uint32_t)fuzz_boundary(edit->value));
        size = 4;
        break;
    case SET_U64:
        store_u64(made, number_of(image, edit->value));
        size = 8;
        break;
    case SET_VARINT:
    case CUT_OR_GROW:
        if (part->kind != PART_FRAME) {
            store_u32(made, edit->value % SMALL_NUMBERS);
            size = edit->verb == SET_VARINT ? 4 : 2;
        } else if (edit->verb == SET_VARINT) {
            decode_varint(&old);
            size = (size_t)(encode_varint(made, number_of(image, edit->value)) - made);
            splice(image, part, at, room - decoder_left(&old), bytes_of(made, size));
            return;
        } else {
            splice(image, part, at, MIN(room, edit->value % 32),
                   bytes_of(made, edit->value / 32 % 4));
            return;
        }
        break;
    default: {
        scope.kinds = 1u << part->kind;
        const struct part *other = choose(scope, edit->value);
        from = image->files[other->file].sound.items + other->offset;
        if (edit->verb == COPY_PART && part->kind == PART_FRAME) {
            start[7] = from[7];
            splice(image, part, 8, part->size - 8, bytes_of(from + 8, other->size - 8));
            return;
        }
        at = edit->verb == COPY_PART ? 0 : at % other->size;
        size = MIN(edit->verb == COPY_PART ? other->size : 4, other->size - at);
        from += at;
    }
    }
    memcpy(start + at, from, MIN(size, part->size - at));
}

/* Files that disagree about their identity are refused at once, so most such edits go to all. */
static void apply_everywhere(struct scope scope, const struct edit *edit)
{
    if (edit->part->kind != PART_IDENTITY || edit->place >> 14 == 0 || edit->verb >= COPY_FIELD) {
        apply(scope, edit, edit->part);
        return;
    }
    for (size_t i = 0; i < scope.image->parts.count; i++)
        if (scope.image->parts.items[i].kind == PART_IDENTITY)
            apply(scope, edit, &scope.image->parts.items[i]);
}

static void damage(struct image *image, const struct edit *edit)
{
    struct blob *file = &image->files[edit->part->file].bytes;
    size_t at = edit->part->offset + edit->place % edit->part->size;
    if (at < file->count && edit->aim == 0)
        file->count = at;
    else if (at < file->count)
        file->items[at] ^= (uint8_t)(edit->value | 1);
}

void image_edit(struct image *image, redoubt_bytes input, unsigned kinds, const char *prefix)
{
    struct scope scope = {image, kinds, prefix};
    struct edit edits[EDITS_MAX];
    size_t count = MIN(input.size / EDIT_SIZE, EDITS_MAX);
    for (size_t i = 0; i < image->file_count; i++)
        MUST(blob_set(NULL, &image->files[i].bytes, blob_bytes(&image->files[i].sound)));
    for (size_t i = 0; i < count; i++) {
        edits[i] = decode(scope, (const uint8_t *)input.data + i * EDIT_SIZE);
        REQUIRE(edits[i].part);
        if (edits[i].verb != DAMAGE)
            apply_everywhere(scope, &edits[i]);
    }
    for (size_t i = 0; i < image->file_count; i++)
        image_seal(image, i);
    for (size_t i = 0; i < count; i++)
        if (edits[i].verb == DAMAGE)
            damage(image, &edits[i]);
}

unsigned image_variant(redoubt_bytes input)
{
    return input.size >= EDIT_SIZE ? ((const uint8_t *)input.data)[2] / (unsigned)VERB_COUNT : 0;
}
