#include <stdlib.h>

#include "base/rng.h"
#include "tests/history/permute.h"
#include "tests/support/support.h"
#include "verify/history/input.h"

static int read_input(const char *text, struct history_input *input)
{
    struct text_reader *reader;
    OK(text_open_memory("input", bytes_of(text, strlen(text)), &reader, &failure));
    int status = history_input_read(reader, input, &failure);
    text_close(reader);
    return status;
}

static struct schedule_report judge(const char *text)
{
    struct history_input input;
    struct schedule_report report;
    ck_assert_msg(read_input(text, &input) == REDOUBT_OK, "%s: %s", text, failure.message);
    ck_assert_msg(!input.history, "%s was taken for a history", text);
    OK(schedule_check(&input.schedule, &report, &failure));
    history_input_free(&input);
    return report;
}

START_TEST(every_spelling_gives_the_same_report)
{
    static const char *const spellings[] = {
        "r1(X) w2(X) c2 w1(X) a1",
        "r1[X=50]w2[X=10]c2w1[X = -4.5]a1",
        "R1(X); W2(X); Commit(T2); W1(X); Abort(T1);",
        "T1:R(X), T2:W(X), T2:Commit, T1:W(X), T1:Abort",
        "T1: read(X)\nT2: write(X) commit\nT1: write(X) rollback\n",
        "T1.read(X) T2.write(X) T2.commit() T1.write(X) T1.abort()",
        "T1 reads X, T2 writes X, T2 commits, T1 writes X, T1 aborts.",
        "T1 R(X) T2 W(X) T2 C T1 W(X) T1 A",
        "r₁(X) → w₂(X) → c₂ → w₁(X) → a₁",
        "S: r_1(X) -> w_2(X) -> c_2 => w_1(X) --> a_1",
        "$H_1 = r_{1}[X] \\, w_{2}[X] \\rightarrow c_{2} \\; w_{1}[X] \\to a_{1}$",
        "r<sub>1</sub>(X) w<sub>2</sub>(X) c<sub>2</sub> w<sub>1</sub>(X) a<sub>1</sub>",
        "Schedule A: {r1(X), w2(X), c2, w1(X), a1}",
        "S1 = <r1(X), w2(X,5), c2, w1(X:=f(X)+1), a1>",
        "[r1(X), w2(X), c2, w1(X), a1]",
        "(r1(X) w2(X) c2 w1(X) a1)",
        "Read(T1, X) Write(T2,X) COMMIT T2 write(1, X) abort 1",
        "b1; r1(X); b2; w2(X); e2; c2; w1(X); a1",
        "sl1(X) r1(X) u1(X) xl2(X) w2(X) Com2 w1(X) Abort1",
        "# a comment\nr 1 ( X )\u00a0w 2 (X) // another\nC2 ... W01(X) | A1",
        "R_T1(X) WT2(X) commit_2 write_item1(X) rollback(1)",
    };
    struct schedule_report expected = judge(spellings[0]);
    for (size_t i = 1; i < COUNT_OF(spellings); i++) {
        struct schedule_report report = judge(spellings[i]);
        for (size_t class = 0; class < SCHEDULE_CLASSES; class ++)
            ck_assert_msg(!strcmp(report.reasons[class], expected.reasons[class]), "%s: %s",
                          spellings[i], report.reasons[class]);
        schedule_report_free(&report);
    }
    ck_assert_str_eq(expected.reasons[CLASS_CSR], "serial order T2");
    ck_assert_ptr_nonnull(strstr(expected.reasons[CLASS_ST], "w2(X), c2, w1(X)"));
    schedule_report_free(&expected);
}
END_TEST

START_TEST(a_mistake_is_reported_with_line_and_column)
{
    static const char *const cases[][2] = {
        {"r1(x) q2(y)", "line 1, column 7: expected an operation"},
        {"r₁(x) →\n w₂(x c2", "line 2, column 4: this bracket is not closed"},
        {"r1(x w2(x) c1)", "column 3: this bracket"},
        {"r1(x] c1", "column 3: this bracket"},
        {"r1() c1", "column 4: expected an item"},
        {"r1 w2(x)", "column 4: expected an item"},
        {"r(x)", "which transaction"},
        {"r1(x) c1 w1(x)", "column 10: this transaction has already committed"},
        {"w1(x) a1 c1", "already aborted"},
        {"w1(x, y)", "a value or a second item"},
        {"w1(x y)", "column 6: expected the end of the item"},
        {"S1: r1(x)\nS2: r1(y)", "line 2, column 1: a second schedule"},
        {"# nothing\n", "expected a schedule"},
        {"", "line 1, column 1"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct history_input input;
        FAILS(read_input(cases[i][0], &input), REDOUBT_INVALID, cases[i][1]);
        history_input_free(&input);
    }
}
END_TEST

START_TEST(each_anomaly_is_named_where_it_occurs_and_only_there)
{
    static const struct {
        const char *schedule;
        unsigned anomalies;
    } cases[] = {
        {"r1(x) w1(x) c1 r2(x) w2(x) c2", 0},
        {"r1(x) w2(x) c2 c1", 0},
        {"w1(x) w2(x) c1 c2", 1 << DIRTY_WRITE},
        {"w1(x) r2(x) a1 c2", 1 << DIRTY_READ},
        {"w1(x) a1 r2(x) w2(x) c2", 0},
        {"r1(x) r2(x) w2(x) c2 w1(x) c1", 1 << LOST_UPDATE},
        {"r1(x) r2(x) w2(x) a2 w1(x) c1", 0},
        {"r1(x) w2(x) c2 r1(x) c1", 1 << NON_REPEATABLE_READ},
        {"r1(x) w2(x) w2(y) c2 r1(y) c1", 1 << READ_SKEW},
        {"r1(x) r1(y) r2(x) r2(y) w1(y) w2(x) c1 c2", 1 << WRITE_SKEW},
        {"r1[P] w2[insert y in P] c2 r1[P] c1", 1 << PHANTOM},
        {"r1[P] w2[delete y from P] c2 r1[P] c1", 1 << PHANTOM},
        {"r1[P] w2[insert y in Q] c2 r1[P] c1", 0},
        {"r1[P] w2[insert y to P] r2[z] w2[z] c2 r1[z] c1", 1 << PHANTOM | 1 << READ_SKEW},
        {"r1[P] r2[P] w1[x in P] w2[y in P] c1 c2", 1 << PHANTOM | 1 << WRITE_SKEW},
        {"w1[x in P] w2[y in P] w1[z in P] c1 c2", 0},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct schedule_report report = judge(cases[i].schedule);
        unsigned found = 0;
        for (unsigned anomaly = 0; anomaly < SCHEDULE_ANOMALIES; anomaly++)
            found |= (unsigned)(report.witnesses[anomaly] != NULL) << anomaly;
        ck_assert_msg(found == cases[i].anomalies, "%s: %#x", cases[i].schedule, found);
        schedule_report_free(&report);
    }
}
END_TEST

/* The definitions, written out with no thought for speed. */
enum {
    TXNS = 5,
    ITEMS = 3,
    STEPS = 24,
    NEVER = 99
};

struct small {
    int count, txns, ends[TXNS];
    bool aborts[TXNS];
    struct {
        char kind;
        int txn, item;
    } steps[STEPS];
    char text[STEPS * 8];
};

static struct small random_schedule(struct rng *rng)
{
    struct small s = {.txns = (int)rng_between(rng, 2, TXNS)};
    const char *kinds = rng_one_in(rng, 2) ? "rrrrwwwwcca" : "rrwwwwwwwwc";
    uint64_t items = rng_between(rng, 1, ITEMS);
    for (int txn = 0; txn < TXNS; txn++)
        s.ends[txn] = NEVER;
    for (uint64_t left = rng_between(rng, 2, 14); left; left--) {
        int txn = (int)rng_below(rng, (uint64_t)s.txns), item = (int)rng_below(rng, items);
        char kind = kinds[rng_below(rng, strlen(kinds))], *end = s.text + strlen(s.text);
        if (s.ends[txn] != NEVER)
            continue;
        bool ends = kind == 'c' || kind == 'a';
        sprintf(end, ends ? "%c%d " : "%c%d(%c) ", kind, txn, 'x' + item);
        s.ends[txn] = ends ? s.count : NEVER;
        s.aborts[txn] = kind == 'a';
        s.steps[s.count].kind = kind;
        s.steps[s.count].txn = txn;
        s.steps[s.count++].item = ends ? -1 : item;
    }
    return s;
}

/* Runs the steps of the surviving transactions, as scheduled or serially in `order`. */
static void run_steps(const struct small *s, const int *order, int seen[STEPS + ITEMS], int *place)
{
    int *latest = seen + STEPS, clock = 0;
    memset(seen, 0, (STEPS + ITEMS) * sizeof *seen);
    for (int turn = 0; turn < (order ? s->txns : 1); turn++) {
        for (int i = 0; i < s->count; i++) {
            if (s->aborts[s->steps[i].txn] || (order && s->steps[i].txn != order[turn]))
                continue;
            place[i] = clock++;
            if (s->steps[i].kind == 'w')
                latest[s->steps[i].item] = i + 1;
            if (s->steps[i].kind == 'r')
                seen[i] = latest[s->steps[i].item];
        }
    }
}

static bool equivalent(const struct small *s, const int *order, enum schedule_class class)
{
    int seen[STEPS + ITEMS], serial_seen[STEPS + ITEMS], place[STEPS] = {0};
    run_steps(s, NULL, seen, place);
    run_steps(s, order, serial_seen, place);
    if (class == CLASS_VSR)
        return memcmp(seen, serial_seen, sizeof seen) == 0;
    for (int j = 0; j < s->count; j++)
        for (int i = 0; i < j; i++)
            if (!s->aborts[s->steps[i].txn] && !s->aborts[s->steps[j].txn] &&
                s->steps[i].item == s->steps[j].item &&
                (s->steps[i].kind == 'w' || s->steps[j].kind == 'w') && place[i] > place[j])
                return false;
    return true;
}

static void brute_force(const struct small *s, bool answers[SCHEDULE_CLASSES])
{
    int order[TXNS];
    answers[CLASS_CSR] = answers[CLASS_VSR] = false;
    answers[CLASS_RC] = answers[CLASS_ACA] = answers[CLASS_ST] = true;
    for (int n = 0; !answers[CLASS_CSR] && nth_permutation(n, order, s->txns); n++) {
        answers[CLASS_CSR] |= equivalent(s, order, CLASS_CSR);
        answers[CLASS_VSR] |= equivalent(s, order, CLASS_VSR);
    }
    for (int j = 0; j < s->count; j++) {
        bool source_found = false;
        for (int i = j - 1, txn = s->steps[j].txn; i >= 0; i--) {
            int writer = s->steps[i].txn;
            if (s->steps[i].kind != 'w' || s->steps[i].item != s->steps[j].item ||
                (s->aborts[writer] && s->ends[writer] < j))
                continue;
            if (writer != txn && s->ends[writer] > j)
                answers[CLASS_ST] = false;
            if (!source_found && writer != txn && s->steps[j].kind == 'r') {
                answers[CLASS_ACA] &= s->ends[writer] < j;
                if (s->ends[txn] != NEVER && !s->aborts[txn])
                    answers[CLASS_RC] &= !s->aborts[writer] && s->ends[writer] < s->ends[txn];
            }
            source_found = true;
        }
    }
}

/* The report numbers transactions as they first appear. */
static bool order_holds(const struct small *s, const struct numbers *reported,
                        enum schedule_class class)
{
    int by_appearance[TXNS] = {0}, order[TXNS] = {-1, -1, -1, -1, -1}, seen = 0, survivors = 0;
    for (int i = 0, known = 0; i < s->count; i++) {
        if (!(known & 1 << s->steps[i].txn)) {
            by_appearance[seen++] = s->steps[i].txn;
            survivors += !s->aborts[s->steps[i].txn];
        }
        known |= 1 << s->steps[i].txn;
    }
    for (size_t i = 0; i < reported->count; i++)
        order[i] = by_appearance[reported->items[i]];
    return reported->count == (size_t)survivors && equivalent(s, order, class);
}

START_TEST(random_schedules_agree_with_brute_force)
{
    struct rng rng = rng_seeded(7);
    int yes[SCHEDULE_CLASSES] = {0};
    const int rounds = 10000;
    for (int round = 0; round < rounds; round++) {
        struct small s = random_schedule(&rng);
        bool answers[SCHEDULE_CLASSES];
        brute_force(&s, answers);
        struct schedule_report report = judge(s.text);
        for (int class = 0; class < SCHEDULE_CLASSES; class ++) {
            if (report.answers[class] != (answers[class] ? ANSWER_YES : ANSWER_NO))
                ck_abort_msg("%s: class %d: %s", s.text, class, report.reasons[class]);
            yes[class] += answers[class];
        }
        if ((answers[CLASS_CSR] && !order_holds(&s, &report.serial_order, CLASS_CSR)) ||
            (answers[CLASS_VSR] && !order_holds(&s, &report.view_order, CLASS_VSR)))
            ck_abort_msg("%s: wrong order", s.text);
        schedule_report_free(&report);
    }
    ck_assert(yes[CLASS_CSR] > 1000 && yes[CLASS_VSR] > yes[CLASS_CSR] + 100);
    ck_assert(rounds > yes[CLASS_RC] + 100 && yes[CLASS_RC] > yes[CLASS_ACA] + 100);
    ck_assert(yes[CLASS_ACA] > yes[CLASS_ST] + 100 && yes[CLASS_VSR] < rounds - 1000);
}
END_TEST

static enum answer view_of_blind_writers(int txns)
{
    char text[2000] = "r1(x) w2(x) w1(x)";
    for (int txn = 3; txn <= txns; txn++)
        sprintf(text + strlen(text), " w%d(x)", txn);
    struct schedule_report report = judge(text);
    enum answer answer = report.answers[CLASS_VSR];
    schedule_report_free(&report);
    return answer;
}

START_TEST(view_serializability_is_undecided_only_past_its_limit)
{
    ck_assert_int_eq(view_of_blind_writers(SCHEDULE_VIEW_TXNS), ANSWER_YES);
    ck_assert_int_eq(view_of_blind_writers(64), ANSWER_YES);
    ck_assert_int_eq(view_of_blind_writers(65), ANSWER_UNDECIDED);
}
END_TEST

TESTS("schedule", every_spelling_gives_the_same_report, a_mistake_is_reported_with_line_and_column,
      each_anomaly_is_named_where_it_occurs_and_only_there, random_schedules_agree_with_brute_force,
      view_serializability_is_undecided_only_past_its_limit)
