/*
 * The targets that read what `campaign` and `crashtest` save. JSON's syntax is jansson's business,
 * so an edit changes one value of a sound document:  node:2 verb:1 unused:1 value:4
 */
#include <dirent.h>
#include <sys/stat.h>
#include <zlib.h>

#include "fault-inject/campaign/driver/finding.h"
#include "fault-inject/campaign/plan/fields.h"
#include "fault-inject/disk/must.h"
#include "tests/fuzz/fuzz.h"
#include "tools/cli/cli.h"

#define DATA_MAX 65536
#define NODES_MAX 20000 /* copies of copies would grow without bound */

extern const struct cli_command replay_command, report_command;

/* A value, as its container knows it. */
struct node {
    json_t *parent, *value;
    const char *key; /* NULL in an array */
    size_t index;
};

struct nodes {
    struct node *items;
    size_t count, capacity;
};

static void list_nodes(json_t *parent, struct nodes *nodes)
{
    for (size_t i = 0; i < json_array_size(parent); i++) {
        must_push(nodes, (struct node){parent, json_array_get(parent, i), NULL, i});
        list_nodes(json_array_get(parent, i), nodes);
    }
    for (void *at = json_object_iter(parent); at; at = json_object_iter_next(parent, at)) {
        must_push(nodes,
                  (struct node){parent, json_object_iter_value(at), json_object_iter_key(at)});
        list_nodes(json_object_iter_value(at), nodes);
    }
}

static json_t *hostile_text(uint32_t choice)
{
    static const char *const texts[] = {
        "",         ".",  "..",      "../escaped",   "../../escaped", "link/escaped",
        "link",     "/",  "\x1b[2J", "<script>",     "%s%n",          "2e2e",
        "2e2e2f78", "00", "zz",      "\xe2\x80\xae",
    };
    char wide[5000] = "";
    if (choice % 8 == 0)
        return json_string(fuzz_path("outside/escaped"));
    if (choice % 8 == 1)
        return json_string(memset(wide, 'w', choice / 8 % (sizeof wide - 1)));
    return json_string(texts[choice / 8 % COUNT_OF(texts)]);
}

static json_t *new_value(const struct nodes *nodes, unsigned verb, uint32_t choice)
{
    static const json_int_t modes[] = {S_IFDIR | 0700, S_IFLNK | 0777, S_IFREG | 06777,
                                       S_IFIFO | 0600, S_IFCHR | 0600, S_IFDIR};
    switch (verb) {
    case 0:
    case 1:
        return json_integer(choice % 12);
    case 2:
    case 3:
        return json_integer((json_int_t)fuzz_boundary(choice));
    case 4:
        return choice % 2 ? json_integer(modes[choice / 2 % COUNT_OF(modes)])
                          : json_real(choice % 4 ? 1e308 : -1e308);
    case 5:
    case 6:
        return hostile_text(choice);
    case 7:
        return json_loads((const char *[]){"null", "true", "[]", "{}"}[choice % 4], JSON_DECODE_ANY,
                          NULL);
    default:
        return json_deep_copy(nodes->items[choice % nodes->count].value);
    }
}

static void apply(const struct nodes *nodes, const uint8_t *edit)
{
    struct node node = nodes->items[load_u16(edit) % nodes->count];
    unsigned verb = edit[2] % 11;
    if (verb == 9 && node.key)
        json_object_del(node.parent, node.key);
    else if (verb == 9)
        json_array_remove(node.parent, node.index);
    else if (verb == 10 && !node.key)
        json_array_append_new(node.parent, json_deep_copy(node.value));
    else if (node.key)
        json_object_set_new(node.parent, node.key, new_value(nodes, verb, load_u32(edit + 4)));
    else
        json_array_set_new(node.parent, node.index, new_value(nodes, verb, load_u32(edit + 4)));
}

/* The seed file is an object that maps paths to documents. */
static json_t *edited_files(const char *seed, redoubt_bytes input)
{
    json_t *files = must(json_load_file(seed, 0, NULL));
    for (size_t i = 0; i < MIN(input.size / EDIT_SIZE, EDITS_MAX); i++) {
        struct nodes nodes = {0};
        for (void *at = json_object_iter(files); at; at = json_object_iter_next(files, at))
            list_nodes(json_object_iter_value(at), &nodes);
        if (nodes.count && nodes.count < NODES_MAX)
            apply(&nodes, (const uint8_t *)input.data + i * EDIT_SIZE);
        vector_free(NULL, &nodes);
    }
    return files;
}

static bool write_and_report(json_t *files)
{
    for (void *at = json_object_iter(files); at; at = json_object_iter_next(files, at)) {
        char *text = must(json_dumps(json_object_iter_value(at), JSON_COMPACT));
        fuzz_write(json_object_iter_key(at), redoubt_string(text));
        free(text);
    }
    json_decref(files);
    fuzz_remove("report.html");
    fuzz_remove("junit.xml");
    fuzz_command(&report_command, (const char *[]){fuzz_path("saved"), "--json", NULL});
    const char *words[] = {fuzz_path("saved"),     "--html", fuzz_path("report.html"), "--junit",
                           fuzz_path("junit.xml"), NULL};
    return fuzz_command(&report_command, words) != CLI_USAGE;
}

/* The plan is read but not played: playing plans is what a campaign tests. */
static bool run_campaign(redoubt_bytes input)
{
    json_t *files = edited_files(FUZZ_SOURCE "/seeds/campaign.json", input);
    struct finding_file file;
    struct violation claimed;
    struct plan plan;
    redoubt_error error;
    bool read = finding_read(json_object_get(files, "saved/finding.json"), &file, &plan, &claimed,
                             &error) == REDOUBT_OK;
    if (read) {
        plan_write(&plan, &(struct json){.out = fuzz_terminal()}, NULL);
        plan_free(&plan);
    }
    return write_and_report(files) && read;
}

/* Every file's bytes, and so every link's target, are the start of `filler`. */
static void add_extents(struct blob *data, const json_t *entry, const char *filler)
{
    const json_t *extents = json_object_get(entry, "extents");
    for (size_t i = 1; !json_object_get(entry, "same_as") && i < json_array_size(extents); i += 2)
        for (json_int_t at = 0;
             at < json_integer_value(json_array_get(extents, i)) && data->count < DATA_MAX; at++)
            must_push(data, (uint8_t)filler[(size_t)at % strlen(filler)]);
}

/* Writes the gzip stream that the edited extents call for. */
static void seal_finding(const json_t *finding)
{
    static const char outside[] = "../../outside"; /* from the state's top */
    const json_t *tree = json_object_get(finding, "tree");
    struct blob data = {0};
    for (size_t i = 1; i < json_array_size(tree); i++)
        add_extents(&data, json_array_get(tree, i), outside);
    add_extents(&data, json_object_get(finding, "stdout"), outside);
    fuzz_write("saved/finding-1/finding.data", bytes_of("", 0));
    gzFile out = must(gzopen(fuzz_path("saved/finding-1/finding.data"), "ab1"));
    REQUIRE(!data.count || gzwrite(out, data.items, (unsigned)data.count) > 0);
    REQUIRE(gzclose(out) == Z_OK);
    vector_free(NULL, &data);
}

static size_t count_entries(const char *name)
{
    DIR *directory = must(opendir(fuzz_path(name)));
    size_t count = 0;
    while (readdir(directory))
        count++;
    closedir(directory);
    return count - 2;
}

static bool run_crashtest(redoubt_bytes input)
{
    json_t *files = edited_files(FUZZ_SOURCE "/seeds/crashtest.json", input);
    json_t *finding = json_object_get(files, "saved/finding-1/finding.json");
    char *check = must_format("mkdir '%s'", fuzz_path("outside/ran"));
    if (json_is_string(json_object_get(finding, "check")))
        json_object_set_new(finding, "check", json_string(check));
    free(check);
    seal_finding(finding);
    bool reported = write_and_report(files);
    fuzz_remove("out");
    mkdir(fuzz_path("out"), 0700);
    mkdir(fuzz_path("outside"), 0700);
    size_t before = count_entries(".");
    const char *words[] = {fuzz_path("saved/finding-1/finding.json"), "--out", fuzz_path("out"),
                           NULL};
    int exit_status = fuzz_command(&replay_command, words);
    struct stat outside;
    if (count_entries(".") != before || count_entries("outside") || count_entries("out") > 2 ||
        stat(fuzz_path("outside"), &outside) != 0 || (outside.st_mode & 07777) != 0700)
        fuzz_fail("a replay ran a command, or wrote outside its destination");
    return reported && exit_status == CLI_FOUND;
}

const struct fuzz_target campaign_target = {"campaign", run_campaign, .test_runs = 100};
const struct fuzz_target crashtest_target = {"crashtest", run_crashtest, .test_runs = 60};
