/* Workloads of one thread. */
#include "tests/bench/workloads/workload.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* One block at a time: the fast path alone. The runner counts this function's calls by its name. */
void workload_pair(void)
{
    size_t count = parameter("count"), size = parameter("size");

    for (size_t i = 0; i < count; i++)
        block_free(block_new(size));
    report_allocations(count);
}

/* Batches of 25 to 1,600 objects, which are written byte by byte. The first half of each is freed
 * in order, and the second in reverse. */
void workload_batches(void)
{
    enum {
        MIN_BATCH = 25,
        MAX_BATCH = 1600
    };
    size_t count = parameter("count"), size = parameter("size"), allocation_count = 0;
    char **batch = table_new(MAX_BATCH, sizeof *batch);

    for (size_t length = MIN_BATCH; length <= MAX_BATCH; length *= 4)
        for (size_t done = 0; done < count / 4; done += length, allocation_count += length) {
            for (size_t i = 0; i < length; i++) {
                volatile char *bytes = batch[i] = must(malloc(size));
                for (size_t offset = 0; offset < size; offset++)
                    bytes[offset] = (char)offset;
            }
            for (size_t i = 0; i < length / 2; i++)
                free(batch[i]);
            for (size_t i = length; i-- > length / 2;)
                free(batch[i]);
        }
    report_allocations(allocation_count);
}

/* One buffer that is doubled up to `max` and then freed, `count` times. Only its last byte is
 * written each time, so that the time is realloc's. */
void workload_doubling(void)
{
    size_t count = parameter("count"), max = parameter("max"), allocation_count = 0;

    for (size_t i = 0; i < count; i++) {
        char *bytes = NULL;
        for (size_t size = 16; size <= max; size *= 2, allocation_count++) {
            bytes = must(realloc(bytes, size));
            if (size > 16 && bytes[size / 2 - 1] != 'x')
                errx(1, "realloc lost a block's contents");
            bytes[size - 1] = 'x';
        }
        free(bytes);
    }
    report_allocations(allocation_count);
}

/* A document tree: nodes of uneven fan-out, each with an array of children and a string. */
struct node {
    char *text;
    struct node **children;
    size_t child_count;
};

static struct node *tree_build(size_t node_count, uint64_t *random, size_t *allocation_count)
{
    enum {
        MAX_TEXT_BYTES = 96,
        MAX_FAN_OUT = 8
    };
    struct node *node = must(malloc(sizeof *node));
    size_t length = 1 + random_below(random, MAX_TEXT_BYTES);
    size_t descendant_count = node_count - 1;
    size_t fan_out = 2 + random_below(random, MAX_FAN_OUT - 1);

    *node = (struct node){.text = must(malloc(length + 1))};
    memset(node->text, 'x', length);
    node->text[length] = '\0';
    *allocation_count += 2;
    if (descendant_count == 0)
        return node;

    node->child_count = fan_out < descendant_count ? fan_out : descendant_count;
    node->children = must(malloc(node->child_count * sizeof *node->children));
    *allocation_count += 1;
    for (size_t i = 0; i < node->child_count; i++) {
        size_t share = descendant_count / (node->child_count - i);
        node->children[i] = tree_build(share, random, allocation_count);
        descendant_count -= share;
    }
    return node;
}

static size_t tree_count_intact(const struct node *node)
{
    size_t count = node->text[0] == 'x';
    for (size_t i = 0; i < node->child_count; i++)
        count += tree_count_intact(node->children[i]);
    return count;
}

static void tree_free(struct node *node)
{
    for (size_t i = 0; i < node->child_count; i++)
        tree_free(node->children[i]);
    free(node->children);
    free(node->text);
    free(node);
}

/* Builds a tree, walks it and frees it, `count` times. */
void workload_tree(void)
{
    size_t count = parameter("count"), node_count = parameter("nodes"), allocation_count = 0;
    uint64_t random = random_seed(0);

    for (size_t i = 0; i < count; i++) {
        struct node *root = tree_build(node_count, &random, &allocation_count);
        if (tree_count_intact(root) != node_count)
            errx(1, "the tree changed while it was in use");
        tree_free(root);
    }
    report_allocations(allocation_count);
}

/* Fills a table and frees it in random order, as a hash table does, `count` times. */
void workload_bulk(void)
{
    size_t count = parameter("count"), slot_count = parameter("slots");
    void **slots = table_new(slot_count, sizeof *slots);
    uint64_t random = random_seed(0);

    for (size_t i = 0; i < count; i++) {
        slots_fill(slots, slot_count, &random);
        for (size_t left = slot_count; left > 0; left--) {
            void **slot = &slots[random_below(&random, left)];
            block_free(*slot);
            *slot = slots[left - 1];
        }
    }
    report_allocations(count * slot_count);
}

/* Churn through calloc. */
void workload_zeroed(void)
{
    size_t count = parameter("count"), slot_count = parameter("slots");
    void **slots = table_new(slot_count, sizeof *slots);
    uint64_t random = random_seed(0);

    slots_fill(slots, slot_count, &random);
    for (size_t i = 0; i < count; i++) {
        void **slot = &slots[random_below(&random, slot_count)];
        size_t size = random_size(&random);
        block_free(*slot);
        char *block = must(calloc(1, size));
        if (block[0] || block[size - 1])
            errx(1, "calloc returned a block that is not zero");
        *slot = block_touch(block, size);
    }
    slots_free(slots, slot_count);
    report_allocations(slot_count + count);
}

/* Extends random buffers `count` times, filling what is new. A buffer starts again when it passes
 * a random limit, of up to `max` bytes. */
static void extend_buffers(size_t (*next_size)(size_t size, uint64_t *random))
{
    size_t count = parameter("count"), slot_count = parameter("slots"), max = parameter("max");
    uint64_t random = random_seed(0);
    struct buffer {
        char *bytes;
        size_t size, limit;
    } *buffers = table_new(slot_count, sizeof *buffers);

    for (size_t i = 0; i < count; i++) {
        struct buffer *buffer = &buffers[random_below(&random, slot_count)];
        size_t size = next_size(buffer->size, &random);
        if (size > buffer->limit) {
            free(buffer->bytes);
            *buffer = (struct buffer){.limit = random_below(&random, max)};
            size = next_size(0, &random);
        }
        buffer->bytes = must(realloc(buffer->bytes, size));
        if (buffer->size > 0 && buffer->bytes[buffer->size - 1] != 'x')
            errx(1, "realloc lost a block's contents");
        memset(buffer->bytes + buffer->size, 'x', size - buffer->size);
        buffer->size = size;
    }
    for (size_t i = 0; i < slot_count; i++)
        free(buffers[i].bytes);
    report_allocations(count);
}

static size_t a_word_more(size_t size, uint64_t *random)
{
    return size + 1 + random_below(random, 64);
}

static size_t half_more(size_t size, uint64_t *random)
{
    return a_word_more(size + size / 2, random);
}

/* Strings, reallocated for each piece. */
void workload_append(void)
{
    extend_buffers(a_word_more);
}

/* Vectors, which grow geometrically. */
void workload_grow(void)
{
    extend_buffers(half_more);
}

/* Writes lines with putc, which glibc locks as soon as the process has a second thread. */
void workload_text(void)
{
    size_t count = parameter("count");
    FILE *output = fopen("/dev/null", "we");
    if (!output)
        err(1, "/dev/null");

    for (size_t i = 0; i < count; i++) {
        char *line;
        if (asprintf(&line, "record %zu of %zu has been written\n", i, count) < 0)
            err(1, "asprintf");
        for (const char *next = line; *next; next++)
            putc(*next, output);
        free(line);
    }
    fclose(output);
    report_allocations(count);
}

/* Sets the user for each request, as a file server does. glibc signals every other thread for that.
 */
void workload_identity(void)
{
    size_t count = parameter("count");
    uid_t user = geteuid();
    for (size_t i = 0; i < count; i++) {
        void *request = block_new(256);
        if (seteuid(user) != 0)
            err(1, "seteuid");
        block_free(request);
    }
    report_allocations(count);
}
