/*
 * A file's bytes, as a copy-on-write tree of immutable pages.
 *
 * 1. Copying a content costs nothing; a change copies one path of the tree.
 * 2. A NULL page is all zeros, so holes are free. A zeroed `struct content` is an empty file.
 * 3. Bytes that come from a file are referred to and not copied, so that a recording of any size
 *    takes little memory. That file must stay open and unchanged.
 */
#ifndef FAULT_INJECT_DISK_CONTENT_H
#define FAULT_INJECT_DISK_CONTENT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define DISK_PAGE 4096u
#define DISK_SECTOR 512u

struct content_page;

struct content_source {
    enum {
        CONTENT_ZEROS,
        CONTENT_MEMORY,  /* data + at */
        CONTENT_FILE,    /* fd, from offset `at` */
        CONTENT_GARBAGE, /* a function of `at` */
        CONTENT_PAGE,    /* the same place in `page` */
    } kind;
    int fd;
    uint64_t at;
    const void *data;
    struct content_page *page;
};

struct content {
    void *root;
    unsigned height; /* 0: the root is a page */
    uint64_t size;
};

struct content content_share(const struct content *content);
void content_free(struct content *content);

/* Leaves `size` alone. */
void content_write(struct content *content, struct content_source source, uint64_t size,
                   uint64_t offset);
/* Sets the size, and zeroes what lies past it. */
void content_resize(struct content *content, uint64_t size);
size_t content_read(const struct content *content, void *data, size_t size, uint64_t offset);
uint64_t content_hash(const struct content *content);

/* Visits, in order, the pages of `new` that it does not share with `old`, until told to stop. */
typedef bool content_visitor(void *context, uint64_t index, const struct content_page *page);
bool content_diff(const struct content *old, const struct content *new, content_visitor *visit,
                  void *context);

/* Visits, in order, each run of bytes that is not a hole, until told to stop. */
typedef bool content_extent_visitor(void *context, uint64_t offset, uint64_t size);
bool content_extents(const struct content *content, content_extent_visitor *visit, void *context);

struct content_page *content_page_at(const struct content *content, uint64_t index); /* borrowed */
void content_set_page(struct content *content, uint64_t index, struct content_page *page);
struct content_page *content_page_share(struct content_page *page);
void content_page_free(struct content_page *page);
void content_page_read(const struct content_page *page, uint8_t *to, size_t start, size_t size);

#endif
