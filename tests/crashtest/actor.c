/*
 * Makes the system calls that a shell cannot, as its arguments say, on the file opened last:
 *
 *     actor open log append,dsync  put 0 text  say saved
 */
#include <fcntl.h>
#include <liburing.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#define PAGE 4096
#define MAPPED (4 * PAGE)
#define UNSUPPORTED 77

static int fd = -1;
static char *mapping;
static _Alignas(PAGE) char page[PAGE];

static long number(const char *text)
{
    return strtol(text, NULL, 10);
}

static int do_open(char **words)
{
    static const struct {
        const char *name;
        int flag;
    } flags[] = {{"append", O_APPEND}, {"dsync", O_DSYNC},  {"osync", O_SYNC},
                 {"direct", O_DIRECT}, {"create", O_CREAT}, {"tmpfile", O_TMPFILE}};
    int all = strstr(words[1], "read") ? O_RDONLY : O_RDWR;
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++)
        all |= strstr(words[1], flags[i].name) ? flags[i].flag : 0;
    return fd = open(words[0], all, 0644);
}

static int do_put(char **words)
{
    return (int)pwrite(fd, words[1], strlen(words[1]), number(words[0]));
}

static char *page_of(const char *text)
{
    return memset(page, text[0], PAGE);
}

static int do_page(char **words)
{
    return (int)pwrite(fd, page_of(words[1]), PAGE, number(words[0]));
}

static int do_durable_page(char **words)
{
    return (int)pwritev2(fd, &(struct iovec){page_of(words[1]), PAGE}, 1, number(words[0]),
                         RWF_DSYNC);
}

/* OFFSET LETTER plain|dsync|linked */
static int do_ring(char **words)
{
    struct io_uring ring;
    if (io_uring_queue_init(4, &ring, 0) < 0)
        exit(UNSUPPORTED);
    struct io_uring_sqe *write = io_uring_get_sqe(&ring);
    io_uring_prep_write(write, fd, page_of(words[1]), PAGE, (__u64)number(words[0]));
    write->rw_flags = strcmp(words[2], "dsync") == 0 ? RWF_DSYNC : 0;
    if (strcmp(words[2], "linked") == 0) {
        write->flags |= IOSQE_IO_LINK;
        io_uring_prep_fsync(io_uring_get_sqe(&ring), fd, IORING_FSYNC_DATASYNC);
    }
    int result = 0;
    struct io_uring_cqe *done;
    for (int left = io_uring_submit(&ring); left > 0 && io_uring_wait_cqe(&ring, &done) == 0;
         left--) {
        result = done->res < 0 ? -1 : result;
        io_uring_cqe_seen(&ring, done);
    }
    io_uring_queue_exit(&ring);
    return result;
}

static int do_store(char **words)
{
    if (!mapping)
        mapping = mmap(NULL, MAPPED, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (mapping == MAP_FAILED)
        return -1;
    memset(mapping + number(words[0]), words[1][0], PAGE);
    return 0;
}

static int do_msync(char **words)
{
    return msync(mapping + number(words[0]), (size_t)number(words[1]), MS_SYNC);
}

static int do_link(char **words)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    return linkat(AT_FDCWD, path, AT_FDCWD, words[0], AT_SYMLINK_FOLLOW);
}

static int do_exchange(char **words)
{
    return renameat2(AT_FDCWD, words[0], AT_FDCWD, words[1], RENAME_EXCHANGE);
}

static int do_copy(char **words)
{
    return (int)copy_file_range(open(words[0], O_RDONLY), NULL, fd, NULL, 1 << 20, 0);
}

static int do_say(char **words)
{
    return dprintf(STDOUT_FILENO, "%s\n", words[0]);
}

static int do_fsync(char **words)
{
    (void)words;
    return fsync(fd);
}

/* Appends each of three lines to a file of its own, syncs it, and says so. */
static void *append_lines(void *name)
{
    int own = open(name, O_WRONLY | O_APPEND);
    for (int i = 0; i < 3; i++)
        if (dprintf(own, "%s%d\n", (char *)name, i) < 0 || fdatasync(own) != 0 ||
            dprintf(STDOUT_FILENO, "%s%d\n", (char *)name, i) < 0)
            exit(1);
    return NULL;
}

static int do_threads(char **words)
{
    pthread_t threads[2];
    for (int i = 0; i < 2; i++)
        if (pthread_create(&threads[i], NULL, append_lines, words[i]) != 0)
            return -1;
    return pthread_join(threads[0], NULL) || pthread_join(threads[1], NULL) ? -1 : 0;
}

static const struct {
    const char *name;
    int count;
    int (*act)(char **words);
} verbs[] = {
    {"open", 2, do_open},       {"put", 2, do_put},
    {"page", 2, do_page},       {"durable-page", 2, do_durable_page},
    {"ring", 3, do_ring},       {"store", 2, do_store},
    {"msync", 2, do_msync},     {"link", 1, do_link},
    {"copy", 1, do_copy},       {"exchange", 2, do_exchange},
    {"say", 1, do_say},         {"fsync", 0, do_fsync},
    {"threads", 2, do_threads},
};

int main(int argc, char **argv)
{
    for (int at = 1; at < argc;) {
        size_t verb = 0, count = sizeof verbs / sizeof *verbs;
        while (verb < count && strcmp(verbs[verb].name, argv[at]) != 0)
            verb++;
        if (verb == count || at + verbs[verb].count >= argc || verbs[verb].act(argv + at + 1) < 0) {
            perror(argv[at]);
            return 1;
        }
        at += 1 + verbs[verb].count;
    }
    return 0;
}
