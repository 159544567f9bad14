#include "tools/tcmctl/heap/names/std_containers.h"

#include "tools/tcmctl/heap/names/contents.h"

enum {
    INLINE_STRING_BYTES = 16,
    TREE_COLOUR_BLACK = 1,
    TREE_PARENT = 8,
    TREE_LEFT = 16,
    TREE_RIGHT = 24,
    LIST_PREVIOUS = 8,
    /* From the start of a container to its pointer to the first node. */
    TREE_ROOT = 16,
    HASH_FIRST_NODE = 16,
};

struct view {
    const struct inventory *inventory;
    uint64_t at;    /* where the pointer is */
    uint64_t start; /* its value */
    uint64_t bytes; /* of what it points to */
};

static uint64_t word(const struct view *view, int index)
{
    return image_word(view->inventory->image, view->at + (uint64_t)(index * WORD_BYTES));
}

/* Whether a request of this size could have got the target. */
static bool is_its_size(const struct view *view, uint64_t bytes)
{
    return bytes > 0 && bytes <= view->bytes && bytes + 16 > view->bytes - view->bytes / 4;
}

static bool is_count(const struct view *view, uint64_t number)
{
    return number > 0 && number <= view->inventory->id_count;
}

/* The text, its length, and the capacity without the NUL. Any buffer may be kept so, with a zero
 * after it by chance. One that is just full therefore has to hold text. */
static bool is_string(const struct view *view, const struct object *target)
{
    uint64_t length = word(view, 1), capacity = word(view, 2);
    return capacity >= INLINE_STRING_BYTES && is_its_size(view, capacity + 1) &&
           length <= capacity &&
           image_number(view->inventory->image, view->start + length, 1) == 0 &&
           (length < capacity || contents_of(view->inventory, target) == CONTENTS_TEXT);
}

/* The start, the end of the elements, and the end of the room. */
static bool is_vector(const struct view *view)
{
    return view->start <= word(view, 1) && word(view, 1) <= word(view, 2) &&
           is_its_size(view, word(view, 2) - view->start);
}

/* The root is black, and its parent is the header: a colour, the root, both ends, and a count. */
static bool is_tree(const struct view *view)
{
    struct image *image = view->inventory->image;
    return image_word(image, view->start + TREE_PARENT) == view->at - TREE_PARENT &&
           image_number(image, view->start, 4) == TREE_COLOUR_BLACK &&
           is_count(view, word(view, 3));
}

/* The header is a node of the ring, and then a count. An element could pass for the count, but a
 * node is not the start of an object that has the size of the next. */
static bool is_list(const struct view *view)
{
    struct image *image = view->inventory->image;
    struct object holder;
    return image_word(image, view->start + LIST_PREVIOUS) == view->at &&
           image_word(image, word(view, 1)) == view->at && is_count(view, word(view, 2)) &&
           !(inventory_find(view->inventory, view->at, &holder) && holder.start == view->at &&
             inventory_usable_bytes(view->inventory, &holder) == view->bytes);
}

/* The buckets, their count, the first node, the nodes' count, and the greatest load as a float. */
static bool is_hash_table(const struct view *view, int first)
{
    uint32_t bits = (uint32_t)word(view, first + 4);
    float load;
    memcpy(&load, &bits, sizeof load);
    struct object buckets;
    bool has_one_bucket = word(view, first) == view->at + (uint64_t)((first + 6) * WORD_BYTES);
    return load >= 0.1F && load <= 16 && is_count(view, word(view, first + 3) + 1) &&
           (has_one_bucket ||
            (inventory_find(view->inventory, word(view, first), &buckets) &&
             word(view, first + 1) > 1 && word(view, first + 1) <= buckets.bytes / WORD_BYTES));
}

bool std_containers_recognise(const struct inventory *inventory, const struct pointer *pointer,
                              struct container *container)
{
    const struct view view = {inventory, pointer->at, pointer->value,
                              inventory_usable_bytes(inventory, &pointer->target)};
    /* Two nodes that are neighbours can pass for a vector's ends. */
    if (is_tree(&view))
        *container = (struct container){
            "std::map node", view.at - TREE_ROOT, true, {TREE_LEFT, TREE_RIGHT}, .link_count = 2};
    else if (is_list(&view))
        *container = (struct container){"std::list node", view.at, true, {0}, .link_count = 1};
    else if (is_string(&view, &pointer->target))
        *container = (struct container){"std::string buffer", view.at, .holds_pointers = false};
    else if (is_vector(&view))
        *container = (struct container){"std::vector buffer", view.at, true, .is_vector = true,
                                        .filled_bytes = word(&view, 1) - view.start};
    else if (is_hash_table(&view, 0))
        *container =
            (struct container){"std::unordered_map buckets", view.at, .holds_pointers = false};
    else if (is_hash_table(&view, -HASH_FIRST_NODE / WORD_BYTES))
        *container = (struct container){
            "std::unordered_map node", view.at - HASH_FIRST_NODE, true, {0}, .link_count = 1};
    else
        return false;
    return true;
}
