/* Each frame is a nested <svg>, placed in percent: it clips its own label, and the graph takes the
 * window's width. Callers are on top, so that the page opens at the root. The script only zooms. */
#include "tools/tcmctl/profile/formats.h"

#include "common/human.h"

#include <string.h>

/* Narrower frames are left out, which bounds the file's size. */
#define MIN_SHARE 0.0002
enum {
    ROW_PX = 18,
    TITLE_PX = 28,
};

static const char style[] =
    "<style>text{font:12px sans-serif;fill:#111}.title{font-size:16px;font-weight:bold}"
    ".note{fill:#555}.frame{cursor:pointer}.frame rect{stroke:#fff}"
    ".frame:hover rect{stroke:#111}.frame text{pointer-events:none}</style>\n";

static const char script[] =
    "<script><![CDATA[\n"
    "const frames = [...document.querySelectorAll('.frame')].map(node => ({node,\n"
    "  x: parseFloat(node.getAttribute('x')), width: parseFloat(node.getAttribute('width'))}));\n"
    "for (const chosen of frames) chosen.node.onclick = () => {\n"
    "  for (const frame of frames) {\n"
    "    const scale = x => Math.min(Math.max((x - chosen.x) / chosen.width * 100, 0), 100);\n"
    "    const left = scale(frame.x), width = scale(frame.x + frame.width) - left;\n"
    "    frame.node.setAttribute('x', left + '%');\n"
    "    frame.node.setAttribute('width', width + '%');\n"
    "  }\n"
    "};\n"
    "]]></script>\n";

struct graph {
    const struct profile *profile;
    FILE *file; /* NULL while it is only measured */
    size_t top_px;
    size_t row_count;
};

/* The text has been through printable(), which leaves only two characters that XML forbids. */
static void write_text(const char *text, FILE *file)
{
    for (; *text; text++) {
        if (strncmp(text, "\uFFFE", 3) == 0 || strncmp(text, "\uFFFF", 3) == 0) {
            fputc('?', file);
            text += 2;
        } else if (strchr("<>&\"'", *text)) {
            fprintf(file, "&#%d;", *text);
        } else {
            fputc(*text, file);
        }
    }
}

/* The same function has the same colour everywhere. */
static unsigned hash_of(const char *name)
{
    unsigned hash = 0;
    for (; *name; name++)
        hash = hash * 131 + (unsigned char)*name;
    return hash;
}

static void draw_frame(struct graph *graph, const char *name, size_t row, uint64_t left_bytes,
                       uint64_t bytes)
{
    graph->row_count = MAX(graph->row_count, row + 1);
    if (!graph->file)
        return;
    double percent_per_byte = 100 / (double)MAX(graph->profile->bytes, 1);
    double percent = row == 0 ? 100 : (double)bytes * percent_per_byte;
    fprintf(graph->file,
            "<svg class=\"frame\" x=\"%.6f%%\" y=\"%zu\" width=\"%.6f%%\" height=\"%d\"><title>",
            (double)left_bytes * percent_per_byte, graph->top_px + row * ROW_PX, percent, ROW_PX);
    write_text(name, graph->file);
    fprintf(
        graph->file,
        "\n%s, %.1f%%</title><rect width=\"100%%\" height=\"100%%\" fill=\"hsl(%u,70%%,%u%%)\"/>"
        "<text x=\"4\" y=\"13\">",
        human_bytes(bytes).text, percent, 15 + hash_of(name) % 37, 68 + hash_of(name) % 11);
    write_text(name, graph->file);
    fprintf(graph->file, " (%s)</text></svg>\n", human_bytes(bytes).text);
}

/* Draws the functions at `level` of traces that agree above it. */
static void draw_callees(struct graph *graph, const struct trace *first, const struct trace *end,
                         size_t level, uint64_t left_bytes)
{
    while (first < end) {
        const struct trace *after = first + 1;
        uint64_t bytes = first->bytes;
        const struct function *function =
            level < first->depth ? profile_function_at(first, level) : NULL;
        for (; function && after < end && profile_function_at(after, level) == function; after++)
            bytes += after->bytes;
        if (function && (double)bytes > MIN_SHARE * (double)graph->profile->bytes) {
            draw_frame(graph, function->name, level + 1, left_bytes, bytes);
            draw_callees(graph, first, after, level + 1, left_bytes);
        }
        left_bytes += bytes;
        first = after;
    }
}

static void draw_all(struct graph *graph)
{
    const struct profile *profile = graph->profile;
    draw_frame(graph, "all", 0, 0, profile->bytes);
    draw_callees(graph, profile->traces, profile->traces + profile->trace_count, 0, 0);
}

void format_flame_graph(const struct profile *profile, FILE *file)
{
    struct graph graph = {.profile = profile,
                          .top_px = TITLE_PX + (profile->caption_count + 1) * ROW_PX};
    draw_all(&graph);
    fprintf(file,
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"100%%\" height=\"%zu\">\n%s"
            "<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n",
            graph.top_px + (graph.row_count + 1) * ROW_PX, style);
    for (size_t i = 0; i <= profile->caption_count; i++) {
        fprintf(file, "<text class=\"%s\" x=\"8\" y=\"%zu\">", i ? "note" : "title",
                TITLE_PX + i * ROW_PX - (i ? 0 : 4));
        write_text(i < profile->caption_count ? profile->captions[i]
                                              : "Each function is above those that it calls. Click "
                                                "one to zoom in, and \"all\" to go back.",
                   file);
        fputs("</text>\n", file);
    }
    graph.file = file;
    draw_all(&graph);
    fprintf(file, "%s</svg>\n", script);
}
