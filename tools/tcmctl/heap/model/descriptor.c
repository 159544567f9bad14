#include "tools/tcmctl/heap/model/descriptor.h"

#include "common/human.h"

enum {
    MAX_ENTRY_COUNT = 1024,
    MAX_CANDIDATE_COUNT = 16,
    MAX_CLASS_COUNT = 1024,
    MAX_RECORD_BYTES = 4096,
    MAX_TRANSFER_CACHE_COUNT = 1 << 20,
    /* Of a file's mapping. No program has more initialised data, and a database may be far more. */
    MAX_SEARCHED_BYTES = GIB,
};

void descriptor_free(struct descriptor *descriptor)
{
    free(descriptor->entries.items);
    *descriptor = (struct descriptor){0};
}

static int fail_damaged(struct image *image, const char *what)
{
    return image_fail(image,
                      "libtcm's layout descriptor in %s is damaged (%s); the program overwrote it, "
                      "or the dump is corrupt",
                      image->title, what);
}

static bool take_entry(const struct descriptor *descriptor, const char *name, enum layout_kind kind,
                       struct layout_entry *found)
{
    vector_for_each(entry, descriptor->entries)
        if (entry->kind == kind && strcmp(entry->name, name) == 0)
            *found = *entry;
    return found->kind == kind;
}

static bool is_between(uint64_t value, uint64_t least, uint64_t most)
{
    return value >= least && value <= most;
}

static bool is_plausible(const struct descriptor *d)
{
    return is_between(d->page_bytes.value, IMAGE_PAGE_BYTES, GIB) &&
           is_between(d->class_count.value, 1, MAX_CLASS_COUNT) &&
           d->cache_tops.bytes >= d->class_count.value * WORD_BYTES &&
           is_between(d->span_bytes.value, 2 * WORD_BYTES, MAX_RECORD_BYTES) &&
           fits_within(d->span_free_bits.value, d->span_free_bits.bytes, d->span_bytes.value) &&
           d->chunk_header_bytes.value <= MAX_RECORD_BYTES && d->transfer_bytes.value > 0 &&
           d->transfer_caches.bytes / d->transfer_bytes.value <= MAX_TRANSFER_CACHE_COUNT;
}

static int parse(struct image *image, struct descriptor *descriptor)
{
    struct layout_header *header = &descriptor->header;
    header->release[sizeof header->release - 1] = '\0';
    if (header->oldest_reader > LAYOUT_VERSION)
        return image_fail(image,
                          "%s has a newer heap layout, version %u of libtcm %s, and this tcmctl "
                          "reads up to version %d; use tcmctl %s or later",
                          image->title, header->version, header->release, LAYOUT_VERSION,
                          header->release);
    if (header->header_bytes < sizeof *header || header->entry_count > MAX_ENTRY_COUNT ||
        header->entry_bytes < sizeof(struct layout_entry))
        return fail_damaged(image, "its header");

    for (size_t i = 0; i < header->entry_count; i++) {
        struct layout_entry entry;
        uint64_t address = descriptor->address + header->header_bytes + i * header->entry_bytes;
        /* By words, as an entry may lie across two segments of a core. */
        for (size_t offset = 0; offset < sizeof entry; offset += WORD_BYTES)
            memcpy((char *)&entry + offset, &(uint64_t){image_word(image, address + offset)},
                   WORD_BYTES);
        entry.name[sizeof entry.name - 1] = '\0';
        vector_push(descriptor->entries, entry);
    }
#define X(name, kind, is_required)                                                         \
    if (!take_entry(descriptor, #name, LAYOUT_##kind, &descriptor->name) && (is_required)) \
        return fail_damaged(image, "it lacks " #name);
    LAYOUT_TABLE(X)
#undef X
    return is_plausible(descriptor) ? 0 : fail_damaged(image, "its sizes");
}

/* A process may have loaded libtcm twice. The copy that serves malloc has spans. */
static uint64_t activity_of(struct image *image, const struct descriptor *descriptor)
{
    uint64_t chunk = field_read(image, descriptor->spans.value, &descriptor->pool_newest_chunk);
    return 1 + field_read(image, chunk, &descriptor->chunk_size) +
           field_read(image, descriptor->spans.value, &descriptor->pool_newest_used_bytes);
}

struct search {
    struct descriptor *best;
    uint64_t best_activity;
    size_t candidate_count;
    int error;
};

static void search_piece(struct image *image, struct search *search, struct piece piece)
{
    for (uint64_t at = 0; at + sizeof(struct layout_header) <= piece.bytes;
         at += LAYOUT_ALIGNMENT) {
        if (memcmp(piece.data + at, LAYOUT_MAGIC, sizeof LAYOUT_MAGIC - 1) != 0)
            continue;
        CLEANUP(descriptor_free) struct descriptor found = {.address = piece.start + at};
        memcpy(&found.header, piece.data + at, sizeof found.header);
        if (found.header.self != found.address || ++search->candidate_count > MAX_CANDIDATE_COUNT)
            continue;
        int error = parse(image, &found);
        search->error = MIN(search->error, error);
        if (error == 0 && activity_of(image, &found) > search->best_activity) {
            search->best_activity = activity_of(image, &found);
            struct descriptor beaten = *search->best;
            *search->best = found;
            found = beaten;
        }
    }
}

int descriptor_find(struct image *image, struct descriptor *descriptor)
{
    struct search search = {.best = descriptor};
    bool knows_files = image->paths.count > 0;
    vector_for_each(region, image->regions) {
        if (!region->is_writable || region->is_shared || (knows_files && !region->path))
            continue;
        struct range rest = {region->start, region->end};
        if (knows_files)
            rest.end = MIN(rest.end, rest.start + MAX_SEARCHED_BYTES);
        for (struct piece piece; image_next_piece(image, &rest, &piece);)
            search_piece(image, &search, piece);
    }
    if (search.best_activity > 0 || search.error < 0)
        return search.best_activity > 0 ? 0 : search.error;
    if (image->missing_bytes > 0)
        return image_fail(image,
                          "the %s that %s lacks held libtcm's records of the heap, if it ran on "
                          "libtcm; only 'tcmctl heap threads' and 'find' can use what is left",
                          human_bytes(image->missing_bytes).text, image->title);
    if (image->live_thread_id)
        return image_fail(image, "%s is not on libtcm; start it with 'tcmctl run -- COMMAND'",
                          image->title);
    return image_fail(image,
                      "%s is of a process that was not on libtcm, or whose coredump_filter left "
                      "out its memory; start it with 'tcmctl run -- COMMAND'",
                      image->title);
}
