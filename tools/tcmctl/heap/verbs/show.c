/* tcmctl heap show: the bytes at an address, as text, hex and pointers. */
#include "proto/units.h"
#include "tools/tcmctl/heap/names/contents.h"
#include "tools/tcmctl/heap/types/languages.h"
#include "tools/tcmctl/heap/verbs/depict.h"
#include "tools/tcmctl/heap/verbs/labels.h"

#include <inttypes.h>

enum {
    ROW_BYTES = 16,
    MAX_SHOWN_BYTES = MIB,
};

/* An object is shown from its start, unless that would leave out the address. */
static struct range choose_range(struct analysis *analysis, const struct query *query,
                                 uint64_t *end)
{
    uint64_t bytes = MIN(query->limit, MAX_SHOWN_BYTES / ROW_BYTES) * ROW_BYTES;
    uint64_t start = query->address - query->address % WORD_BYTES;
    const struct region *region = image_region_at(&analysis->image, start);
    *end = region ? MIN(region->end, start + MIN(bytes, IMAGE_PAGE_BYTES)) : start;
    struct object object;
    if (inventory_find(&analysis->inventory, query->address, &object)) {
        start = query->address - object.start < bytes ? object.start : start;
        *end = MAX(object.start + inventory_used_bytes(&analysis->inventory, &object),
                   query->address + 1);
    }
    return (struct range){start, MIN(*end, start + bytes)};
}

static char as_letter(unsigned byte)
{
    return (char)(byte >= ' ' && byte <= '~' ? byte : '.');
}

/* A string as it is, and anything else with a dot for each byte that is no letter. */
static json_t *depict_text(struct analysis *analysis, struct range range, const uint8_t *data)
{
    size_t bytes = range.end - range.start;
    CLEANUP(cleanup_free) char *text = array_new(bytes + 1, 1);
    struct object object;
    if (inventory_find(&analysis->inventory, range.start, &object) && object.start == range.start &&
        (languages_read_text(analysis_types(analysis), &object, text, bytes + 1) ||
         contents_read_text(&analysis->inventory, &object, text, bytes + 1)))
        return emit_string(text);
    for (size_t i = 0; i < bytes; i++)
        text[i] = as_letter(data[i]);
    return json_stringn(text, bytes);
}

static json_t *depict_hex(const uint8_t *data, size_t bytes)
{
    CLEANUP(cleanup_free) char *hex = array_new(2 * bytes + 1, 1);
    for (size_t i = 0; i < bytes; i++)
        snprintf(hex + 2 * i, 3, "%02x", data[i]);
    return json_string(hex);
}

static json_t *depict_pointers(struct analysis *analysis, struct range range, const uint8_t *data)
{
    json_t *rows = json_array();
    for (uint64_t at = range.start; at + WORD_BYTES <= range.end; at += WORD_BYTES) {
        struct pointer pointer = {.at = at, .value = load_word(data + (at - range.start))};
        if (image_region_at(&analysis->image, pointer.value))
            json_array_append_new(rows, depict_target(analysis, &pointer));
    }
    return rows;
}

json_t *verb_show_answer(struct analysis *analysis, const struct query *query)
{
    uint64_t end;
    struct range range = choose_range(analysis, query, &end);
    const uint8_t *data = range.end > range.start
                              ? image_bytes(&analysis->image, range.start, range.end - range.start)
                              : NULL;
    json_t *place = depict_place(analysis, query->address);
    if (!data) {
        image_fail(&analysis->image, "0x%" PRIx64 " is in %s, and %s has no bytes there",
                   query->address, emit_string_at(place, "text"), analysis->image.title);
        json_decref(place);
        return NULL;
    }
    struct object object;
    bool is_object = inventory_find(&analysis->inventory, query->address, &object);
    return json_pack("{so so so so so so so so*}", "address", depict_address(query->address),
                     "place", place, "start", depict_address(range.start), "more_bytes",
                     emit_uint(end - range.end), "text", depict_text(analysis, range, data), "hex",
                     depict_hex(data, range.end - range.start), "pointers",
                     depict_pointers(analysis, range, data), "allocation",
                     is_object ? labels_allocation(analysis, &object) : NULL);
}

static void render_hex(uint64_t start, const char *hex)
{
    for (size_t first = 0, bytes = strlen(hex) / 2; first < bytes; first += ROW_BYTES) {
        char digits[3 * ROW_BYTES + 1] = "", letters[ROW_BYTES + 1] = "";
        for (size_t i = 0; i < MIN(ROW_BYTES, bytes - first); i++) {
            const char pair[] = {hex[2 * (first + i)], hex[2 * (first + i) + 1], '\0'};
            snprintf(digits + 3 * i, 4, "%s ", pair);
            letters[i] = as_letter((unsigned)strtoul(pair, NULL, 16));
        }
        emit_line("  0x%" PRIx64 "  %-*s %s", start + first, 3 * ROW_BYTES, digits, letters);
    }
}

void verb_show_render(const json_t *result)
{
    uint64_t start = strtoull(emit_string_at(result, "start"), NULL, 16);
    emit_line("%s", emit_string_at(result, "place.text"));
    if (strcmp(emit_string_at(result, "place.contents"), "text") == 0)
        emit_line("  %-13s\"%s\"", "text", emit_string_at(result, "text"));
    labels_render_frames(emit_at(result, "allocation"), 2);
    putchar('\n');
    render_hex(start, emit_string_at(result, "hex"));
    if (emit_uint_at(result, "more_bytes") > 0)
        emit_line("... and %" PRIu64 " more bytes; --limit shows them",
                  emit_uint_at(result, "more_bytes"));
    if (json_array_size(emit_at(result, "pointers")) > 0)
        putchar('\n');
    emit_for_each(pointer, emit_at(result, "pointers"))
        emit_line("  +%-5llu -> %s", strtoull(emit_string_at(pointer, "at"), NULL, 16) - start,
                  emit_string_at(pointer, "text"));
}
