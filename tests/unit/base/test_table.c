/* The hash table, against a plain array. */
#include "support.h"

#include "base/container.h"
#include "base/table.h"

enum { ENTRIES = 3000, ENTRIES_PER_HASH = 3 };

struct entry {
    struct table_link link;
    bool present;
};

static uint32_t hash_of(size_t index)
{
    return (uint32_t)(index / ENTRIES_PER_HASH) * 2654435761U;
}

static size_t times_found(const struct table *table, const struct entry *entry, uint32_t hash)
{
    size_t times = 0;

    for (struct table_link *link = NULL; (link = table_find(table, hash, link)) != NULL;) {
        assert_int_equal(link->hash, hash);
        times += link == &entry->link;
    }
    return times;
}

static void entries_are_found_while_the_table_grows(void **state UNUSED)
{
    struct entry *entries = scratch(ENTRIES * sizeof(*entries));
    struct table table;
    uint64_t seed = 1;
    size_t count = 0;

    assert_true(table_init(&table));
    for (int step = 0; step < 20000; step++) {
        size_t index = random_below(&seed, ENTRIES);
        struct entry *entry = &entries[index];
        size_t buckets = table.bucket_count;

        assert_int_equal(times_found(&table, entry, hash_of(index)), entry->present);
        if (entry->present)
            table_remove(&table, &entry->link);
        else
            table_insert(&table, &entry->link, hash_of(index));
        entry->present = !entry->present;
        count = entry->present ? count + 1 : count - 1;
        assert_int_equal(table.count, count);
        assert_in_range(table.bucket_count, count, buckets + 1);
    }
    table_release(&table);
}

static void remove_visited(struct table_link *link, void *table)
{
    table_remove(table, link);
    free(CONTAINER_OF(link, struct entry, link));
}

static void a_sweep_in_steps_can_free_every_entry(void **state UNUSED)
{
    struct table table;

    assert_true(table_init(&table));
    for (size_t i = 0; i < ENTRIES; i++) {
        struct entry *entry = malloc(sizeof(*entry));

        expect(entry != NULL, "out of memory");
        table_insert(&table, &entry->link, hash_of(i));
    }
    table_visit(&table, 0, 7, remove_visited, &table);
    assert_in_range(table.count, ENTRIES / 2, ENTRIES - 1);
    for (size_t first = 7; first < table.bucket_count; first += 7)
        table_visit(&table, first, 7, remove_visited, &table);
    assert_int_equal(table.count, 0);
    table_release(&table);
}

static void names_hash_evenly_and_without_case(void **state UNUSED)
{
    enum { BUCKETS = 64, MEAN = 100 };
    size_t load[BUCKETS] = {0};

    assert_int_equal(table_hash_name(exact("r"), exact("Alice")),
                     table_hash_name(exact("r"), exact("alice")));
    assert_int_not_equal(table_hash_name(exact("r"), exact("alice")),
                         table_hash_name(exact("s"), exact("alice")));
    for (int number = 0; number < BUCKETS * MEAN; number++)
        load[table_hash_name(SLICE("r"), sipauth_text(printed("%d", number))) % BUCKETS]++;
    for (size_t i = 0; i < BUCKETS; i++)
        assert_in_range(load[i], MEAN / 2, MEAN * 3 / 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(entries_are_found_while_the_table_grows),
        TEST(a_sweep_in_steps_can_free_every_entry),
        TEST(names_hash_evenly_and_without_case),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
