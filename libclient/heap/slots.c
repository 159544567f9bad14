#include "libclient/heap/slots.h"

static size_t class_for(size_t count)
{
    return size_class_of((count + SLOTS_HEAD_COUNT) * sizeof(void *));
}

struct slots slots_allocate(size_t count)
{
    /* Few sizes, since each keeps a span, and a list that doubles should seldom have to move. */
    size_t rounded_count = count <= 16    ? 16
                           : count <= 128 ? 128
                                          : (size_t)2 << highest_bit(count - 1);
    size_t class_id = class_for(min_size(rounded_count, MAX_SLOT_COUNT));
    void *array;
    if (central_list_take(METADATA_SHARD, class_id, &array, 1, NULL) == 0)
        return (struct slots){0};
    void **first = (void **)array + SLOTS_HEAD_COUNT;
    first[-1] = NULL;
    size_t all_count = size_classes[class_id].object_bytes / sizeof *first;
    return (struct slots){first, (uint32_t)(all_count - SLOTS_HEAD_COUNT)};
}

void slots_free(struct slots slots, int64_t idle_since_ms)
{
    if (!slots.first)
        return;
    /* Left there, the pointers would turn up in the slack of the program's objects, and mislead a
     * search for leaks. Arrays fill from the start, so what follows a NULL may be untouched. */
    for (size_t i = 0; i < slots.count && slots.first[i]; i++)
        slots.first[i] = NULL;
    void *array = slots.first - SLOTS_HEAD_COUNT;
    central_list_give(class_for(slots.count), &array, 1, idle_since_ms);
}
