#include "tools/tcmctl/heap/model/scan.h"

enum {
    MAX_PREFETCHED_WORDS = 4096
};

static struct range values_of(const struct scan *scan)
{
    return scan->wanted.end > scan->wanted.start ? scan->wanted : scan->inventory->bounds;
}

/* Fills in the target, and says whether the value is to be reported. */
static bool resolve(const struct scan *scan, struct pointer *pointer)
{
    if (inventory_find(scan->inventory, pointer->value, &pointer->target))
        return true;
    pointer->target = (struct object){0};
    return scan->wanted.end > scan->wanted.start;
}

/* Whether three words in a row are the start, some position and the end of the object that lies
 * just before `next`, as in a std::vector, a deque's iterator or a stdio buffer. */
static bool bounds_neighbour(const struct inventory *inventory, const uint8_t *words,
                             const struct object *next)
{
    uint64_t first = load_word(words), second = load_word(words + WORD_BYTES);
    uint64_t start = MIN(first, second);
    if (load_word(words + 2 * WORD_BYTES) != next->start || MAX(first, second) > next->start)
        return false;
    if (next->start != next->span->start)
        return start == next->start - next->bytes;
    struct object before;
    return inventory_find(inventory, start, &before) && before.start == start &&
           start + before.bytes == next->start;
}

/* Objects have no headers, so a pointer one past the end of one is the start of the next. */
static bool is_one_past_the_end(const struct inventory *inventory, const struct piece *piece,
                                uint64_t offset, const struct pointer *pointer)
{
    const uint8_t *word = piece->data + offset;
    if (!pointer->target.span || pointer->value != pointer->target.start || offset < WORD_BYTES)
        return false;
    return (offset >= 2 * WORD_BYTES &&
            bounds_neighbour(inventory, word - 2 * WORD_BYTES, &pointer->target)) ||
           (offset + 2 * WORD_BYTES <= piece->bytes &&
            bounds_neighbour(inventory, word - WORD_BYTES, &pointer->target));
}

static bool is_in_wanted_bucket(const struct scan *scan, uint64_t value)
{
    return !scan->wanted_buckets || !range_contains(scan->inventory->indexed, value) ||
           scan->wanted_buckets[inventory_bucket_of(scan->inventory, value)];
}

void scan_range(const struct scan *scan, struct range range, uint64_t doubtful_words)
{
    const struct range values = values_of(scan);
    struct range rest = {round_up(range.start, WORD_BYTES), range.end};
    for (struct piece piece; image_next_piece(scan->inventory->image, &rest, &piece);)
        for (uint64_t offset = 0; offset + WORD_BYTES <= piece.bytes; offset += WORD_BYTES) {
            uint64_t value = load_word(piece.data + offset);
            if (value - values.start >= values.end - values.start ||
                !is_in_wanted_bucket(scan, value))
                continue;
            struct pointer pointer = {.at = piece.start + offset, .value = value};
            if (!resolve(scan, &pointer))
                continue;
            uint64_t index = MIN((pointer.at - range.start) / WORD_BYTES, 63);
            pointer.is_doubtful = (doubtful_words >> index & 1) ||
                                  is_one_past_the_end(scan->inventory, &piece, offset, &pointer);
            scan->found(&pointer, scan->context);
        }
}

void scan_object(const struct scan *scan, const struct object *object, uint64_t doubtful_words,
                 uint64_t filled_bytes)
{
    /* However small, a sampled allocation has whole pages, and the rest of them is stale. */
    uint64_t end = object->start + object->bytes;
    uint64_t used_end =
        object->start +
        round_up(MIN(inventory_used_bytes(scan->inventory, object), filled_bytes), WORD_BYTES);
    if (used_end < end)
        scan_range(scan, (struct range){used_end, end}, UINT64_MAX);
    scan_range(scan, (struct range){object->start, used_end}, doubtful_words);
}

void scan_register(const struct scan *scan, uint64_t value, bool is_doubtful)
{
    struct pointer pointer = {.value = value, .is_doubtful = is_doubtful};
    if (range_contains(values_of(scan), value) && resolve(scan, &pointer))
        scan->found(&pointer, scan->context);
}

void scan_prefetch(const struct inventory *inventory, const struct heap_span *span)
{
    uint64_t bytes =
        MIN(span->object_count * span->object_bytes, MAX_PREFETCHED_WORDS * WORD_BYTES);
    const uint8_t *data = image_bytes(inventory->image, span->start, bytes);
    const struct range indexed = inventory->indexed;
    uint64_t offsets[MAX_PREFETCHED_WORDS];
    size_t count = 0;
    for (uint64_t at = 0; data && at < bytes; at += WORD_BYTES) {
        offsets[count] = load_word(data + at) - indexed.start;
        count += offsets[count] < indexed.end - indexed.start;
    }
    for (size_t i = 0; i < count; i++) {
        const struct heap_span *target =
            &inventory->spans.items[inventory->buckets[offsets[i] >> inventory->bucket_shift]];
        __builtin_prefetch(target);
        __builtin_prefetch(&target[1].end);
    }
}
