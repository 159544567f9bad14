/* tcmctl heap snapshot: saves a process's memory for the other verbs. */
#include "common/human.h"
#include "tools/tcmctl/heap/source/snapshot_writer.h"
#include "tools/tcmctl/heap/types/languages.h"
#include "tools/tcmctl/heap/verbs/depict.h"

json_t *verb_snapshot_answer(struct analysis *analysis, const struct query *query)
{
    /* A snapshot holds the pages that have been read. A language may need some of a file that is no
     * module, as Java does its archived classes. */
    struct types types;
    languages_assign(&types, &analysis->inventory);
    languages_free(&types);

    int64_t file_bytes = snapshot_writer_save(&analysis->image, query->output_path);
    if (file_bytes < 0)
        return NULL;
    return json_pack("{so so}", "file", emit_string(query->output_path), "file_bytes",
                     emit_uint((uint64_t)file_bytes));
}

void verb_snapshot_render(const json_t *result)
{
    emit_line("Wrote %s (%s). It holds the process's memory, secrets included.",
              emit_string_at(result, "file"), human_bytes(emit_uint_at(result, "file_bytes")).text);
}
