#include "tools/tcmctl/heap/verbs/labels.h"

#include "tools/tcmctl/heap/names/contents.h"
#include "tools/tcmctl/heap/types/languages.h"

#include <inttypes.h>

enum {
    MAX_SITE_COUNT = 3,
    PREVIEW_BYTES = 64,
    MINOR_SHARE = 10, /* a tenth */
};

static json_t *depict_frame(const struct location *location)
{
    const char *name = location->function->name;
    char offset[32] = "";
    if (location->symbol_offset && !location->is_inlined)
        snprintf(offset, sizeof offset, "+0x%" PRIx64, location->symbol_offset);
    CLEANUP(cleanup_free)
    char *text = location->has_name ? format_string("%s%s (%s)", name, offset,
                                                    basename(location->module->mapping->path))
                                    : must(strdup(name));
    json_t *frame =
        json_pack("{so so so}", "address", json_sprintf("0x%" PRIx64, location->address + 1),
                  "text", emit_string(text), "function", emit_string(name));
    if (location->file)
        json_object_update_new(frame, json_pack("{so so sb}", "file", emit_string(location->file),
                                                "line", emit_uint(location->line), "inlined",
                                                location->is_inlined));
    return frame;
}

json_t *labels_frames(const struct trace *trace)
{
    json_t *frames = json_array();
    for (size_t i = 0; i < trace->depth && trace->stack->n_frames > 0; i++)
        json_array_append_new(frames, depict_frame(trace->locations[i]));
    return frames;
}

json_t *labels_allocation(struct analysis *analysis, const struct object *object)
{
    if (!inventory_call_stack(&analysis->inventory, object))
        return NULL;
    const struct samples *samples = analysis_resolved_samples(analysis);
    return labels_frames(samples_trace(samples, samples_find(samples, object->id)));
}

/* "parse (reader.c:12) < load < main" */
static char *spell_site(const struct site *site)
{
    const struct location *const *calls = site->trace->locations + site->level;
    char *text = calls[0]->file ? format_string("%s (%s:%u)", calls[0]->function->name,
                                                basename(calls[0]->file), calls[0]->line)
                                : must(strdup(calls[0]->function->name));
    for (size_t i = 1; i < MIN(SITE_DEPTH, site->trace->depth - site->level); i++) {
        CLEANUP(cleanup_free) char *inner = text;
        text = format_string("%s < %s", inner, calls[i]->function->name);
    }
    return text;
}

json_t *labels_sites(const struct sites *sites, uint64_t group, size_t limit)
{
    size_t count;
    const struct site *site = sites_of(sites, group, &count);
    json_t *rows = json_array();
    for (size_t i = 0; i < MIN(count, limit ?: MAX_SITE_COUNT); i++, site++) {
        CLEANUP(cleanup_free) char *text = spell_site(site);
        json_array_append_new(
            rows, json_pack("{so so so so so}", "function",
                            emit_string(site->trace->locations[site->level]->function->name),
                            "text", emit_string(text), "bytes",
                            emit_uint((uint64_t)MIN(site->bytes, 1e18)), "samples",
                            emit_uint(site->sample_count), "stack", labels_frames(site->trace)));
    }
    return rows;
}

json_t *labels_preview(struct analysis *analysis, const struct object *object)
{
    char text[PREVIEW_BYTES];
    const struct types *types = analysis_types(analysis);
    bool has_text = analysis->shows_contents &&
                    (types_of(types, object->id)->evidence == EVIDENCE_RUNTIME
                         ? languages_read_text(types, object, text, sizeof text)
                         : contents_read_text(&analysis->inventory, object, text, sizeof text));
    return has_text ? emit_string(text) : NULL;
}

json_t *labels_of_type(struct analysis *analysis, uint32_t index)
{
    const struct type *type = &analysis_types(analysis)->table.items[index];
    struct object example = inventory_object(&analysis->inventory, type->example_id);
    return json_pack("{ss ss* so* so}", "evidence", types_evidence_name(type->evidence), "contents",
                     contents_name(type->contents), "preview",
                     type->object_count ? labels_preview(analysis, &example) : NULL, "allocated_by",
                     labels_sites(analysis_sites(analysis), index, 0));
}

/* A site that accounts for little of the row would mislead. */
static char *spell_label(const json_t *row, const char *name_key)
{
    char *label = NULL;
    size_t length;
    FILE *text = must(open_memstream(&label, &length));
    fputs(emit_string_at(row, name_key), text);
    if (emit_at(row, "detail"))
        fprintf(text, " %s", emit_string_at(row, "detail"));
    else if (emit_at(row, "preview"))
        fprintf(text, " \"%s\"", emit_string_at(row, "preview"));
    const json_t *sites = emit_at(row, "allocated_by"), *first = json_array_get(sites, 0);
    uint64_t bytes = emit_uint_at(first, "bytes");
    if (first && bytes >= emit_uint_at(row, "bytes") / MINOR_SHARE)
        fprintf(text, ", allocated by %s%s", emit_string_at(first, "text"),
                emit_uint_at(json_array_get(sites, 1), "bytes") > bytes / MINOR_SHARE
                    ? ", and others"
                    : "");
    fclose(text);
    return must(label);
}

void labels_render_rows(const json_t *rows, const char *name_key, const struct column columns[],
                        size_t column_count)
{
    json_auto_t *labelled = json_array();
    emit_for_each(row, rows) {
        CLEANUP(cleanup_free) char *label = spell_label(row, name_key);
        json_t *copy = json_copy(row);
        json_object_set_new(copy, "label", emit_string(label));
        json_array_append_new(labelled, copy);
    }
    if (json_array_size(rows) > 0)
        emit_table(labelled, columns, column_count);
}

void labels_render_frames(const json_t *frames, int indent)
{
    emit_for_each(frame, frames) {
        const char *file = emit_string_at(frame, "file");
        CLEANUP(cleanup_free)
        char *source = format_string(" at %s:%" PRIu64 "%s", file, emit_uint_at(frame, "line"),
                                     json_is_true(emit_at(frame, "inlined")) ? ", inlined" : "");
        emit_line("%*s%-13s%s%s", indent, "", frame_index == 0 ? "allocated by" : "",
                  emit_string_at(frame, "text"), *file ? source : "");
    }
}
