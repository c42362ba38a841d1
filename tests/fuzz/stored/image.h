/*
 * Sound files, taken apart so that they can be edited and then sealed again.
 *
 * 1. A dump or an archived segment is held unpacked: each block is its header, then its plain data.
 * 2. Fields that packing computes (stored sizes, offsets, digests) are held as zeros, and what an
 *    edit leaves in them is added to the right value.
 */
#ifndef TESTS_FUZZ_STORED_IMAGE_H
#define TESTS_FUZZ_STORED_IMAGE_H

#include "fault-inject/disk/disk.h"
#include "tests/fuzz/fuzz.h"
#include "wal/format.h"

#define IMAGE_PAGE_SIZE 1024u
#define IMAGE_MAX_FILES 32
#define DUMP_HEAD_SIZE 1024u
#define MANIFEST_FIELD(name) (WAL_IDENTITY_SIZE + 8 + offsetof(struct manifest, name))

enum part_kind {
    PART_IDENTITY,
    PART_ANCHOR,
    PART_PAGE,
    PART_FLUSH,
    PART_FRAME,
    PART_DOUBLEWRITE,
    PART_MANIFEST,
    PART_INDEX, /* of an archived segment */
    PART_BLOCK,
    PART_SETTING, /* the directories that the log is archived in */
    PART_KINDS
};
#define ALL_PARTS ((1u << PART_KINDS) - 1)

struct part {
    enum part_kind kind;
    size_t file, offset, size;
    uint64_t position; /* a page's number, an LSN, or the size of a block's data */
    size_t flush;      /* of a frame: the index of that part */
    size_t end;        /* of a flush: the offset up to which it may grow */
};

struct image_file {
    char path[128];
    struct wal_identity identity;
    struct blob sound; /* unpacked */
    struct blob bytes; /* as image_edit() left it: edited, sealed and packed */
};

struct image {
    struct wal_identity identity; /* while loading: that of the latest file which has one */
    struct image_file files[IMAGE_MAX_FILES];
    size_t file_count;
    VECTOR(struct part) parts;
    VECTOR(uint64_t) lsns; /* of the frames */
};

/* Takes every file of the disk. */
void image_load(struct image *image, const struct disk *disk);

/* Applies the edits in `input` to parts whose kind is a bit in `kinds`, in files under `prefix`. */
void image_edit(struct image *image, redoubt_bytes input, unsigned kinds, const char *prefix);

/* From 0 to 25, for a target to choose what it runs: bits of the first edit that mean nothing else.
 */
unsigned image_variant(redoubt_bytes input);

/* seal.c, for image_edit(). */
void image_seal(struct image *image, size_t file);

#endif
