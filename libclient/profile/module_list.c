#include "libclient/profile/module_list.h"

#include "libclient/heap/settings.h"
#include "libclient/heap/terms.h"
#include "libclient/os/file.h"
#include "libclient/os/maps_line.h"
#include "libclient/os/memory.h"
#include "libclient/os/process.h"
#include "libclient/os/program_path.h"
#include "libclient/os/stack.h"
#include "libclient/profile/unwind.h"
#include "proto/text.h"

#include <string.h>

#define TAG_STEP ((uint64_t)1 << LEDGER_TAG_SHIFT)
/* For a module that has no entry, so that its frames are not taken for another's. */
#define LAST_TAG (127 * TAG_STEP)

#define MEMORY_BYTES KIBIBYTES(512)

static struct memory {
    _Alignas(16) char stack[KIBIBYTES(8)];
    uint64_t identities[MODULE_LIST_CAPACITY];
    struct ledger_module modules[MODULE_LIST_CAPACITY];
} * memory;

_Static_assert(sizeof *memory <= MEMORY_BYTES, "it fits its mapping");

struct ledger_module *module_list;
_Atomic size_t module_list_count;

static bool is_mapped(const struct code_module *code, const ElfW(Phdr) * part)
{
    for (const ElfW(Phdr) *load = code->segments; load < code->segments + code->segment_count;
         load++)
        if (load->p_type == PT_LOAD && load->p_flags & PF_R && load->p_vaddr <= part->p_vaddr &&
            part->p_vaddr + part->p_filesz <= load->p_vaddr + load->p_filesz)
            return true;
    return false;
}

static void find_build_id(struct ledger_module *module, const ElfW(Phdr) * notes)
{
    const char *start = (const char *)(module->bias + notes->p_vaddr);
    size_t alignment = notes->p_align == 8 ? 8 : 4;
    ElfW(Nhdr) note;
    for (size_t at = 0, end; at + sizeof note <= notes->p_filesz; at = round_up(end, alignment)) {
        memcpy(&note, start + at, sizeof note);
        size_t content = round_up(at + sizeof note + note.n_namesz, alignment);
        end = content + note.n_descsz;
        if (end <= notes->p_filesz && note.n_type == NT_GNU_BUILD_ID &&
            note.n_namesz == sizeof ELF_NOTE_GNU && note.n_descsz <= sizeof module->build_id &&
            memcmp(start + at + sizeof note, ELF_NOTE_GNU, sizeof ELF_NOTE_GNU) == 0) {
            module->build_id_bytes = note.n_descsz;
            memcpy(module->build_id, start + content, note.n_descsz);
        }
    }
}

static void read_segments(struct ledger_module *module, const struct code_module *code)
{
    module->bias = code->bias;
    module->start = UINT64_MAX;
    for (size_t i = 0; i < code->segment_count; i++) {
        const ElfW(Phdr) *segment = &code->segments[i];
        if (segment->p_type == PT_NOTE && is_mapped(code, segment))
            find_build_id(module, segment);
        if (segment->p_type != PT_LOAD)
            continue;
        module->start = min_size(module->start, code->bias + segment->p_vaddr);
        module->end = max_size(module->end, code->bias + segment->p_vaddr + segment->p_memsz);
    }
}

static void set_path(struct ledger_module *module, const char *path)
{
    struct text text = text_over(module->path, sizeof module->path);
    text_add(&text, path);
}

static bool take_file(void *context, const char *text)
{
    struct ledger_module *module = context;
    struct maps_line line = maps_line_parse(text);
    if (line.end <= module->start || line.inode == 0)
        return line.start < module->end;
    if (line.start < module->end) {
        set_path(module, line.path);
        module->inode = line.inode;
    }
    return false;
}

static void find_file_of_newest(void)
{
    os_each_mapping(take_file, &module_list[module_list_count]);
}

static bool has_room(void)
{
    if (!memory && (memory = (struct memory *)os_map(MEMORY_BYTES)))
        module_list = memory->modules;
    return memory && module_list_count < MODULE_LIST_CAPACITY;
}

static bool is_taken(uint64_t start, uint64_t end)
{
    for (size_t i = 0; i < module_list_count; i++)
        if (module_list[i].start < end && start < module_list[i].end)
            return true;
    return false;
}

static uint64_t add(const struct code_module *code, uintptr_t address)
{
    size_t index = module_list_count;
    if (!has_room())
        return LAST_TAG;
    struct ledger_module *module = memset(&module_list[index], 0, sizeof *module);
    read_segments(module, code);
    uint64_t tag = 0;
    while (tag < LAST_TAG && is_taken(module->start + tag, module->end + tag))
        tag += TAG_STEP;
    if (tag == LAST_TAG || address < module->start || address >= module->end)
        return LAST_TAG;

    /* To open a file this late is a risk under a filter, so only a profile that was asked for gets
     * what the loader does not know. */
    set_path(module, *code->path ? code->path : os_program_path());
    if ((*module->path != '/' || !module->build_id_bytes) &&
        settings_value(TUNABLE_SAMPLE_INTERVAL_BYTES) > 0 && os_may(OS_READ_PROC)) {
        /* The program's stack may be too small for that, and ours for its signal handlers. */
        uint64_t signal_mask = os_block_signals();
        os_call_on_stack(find_file_of_newest, memory->stack + sizeof memory->stack);
        os_restore_signals(signal_mask);
    }
    module->record = (struct ledger_record){sizeof *module, LEDGER_KIND_MODULE};
    module->start += tag;
    module->end += tag;
    module->bias += tag;
    memory->identities[index] = code->identity;
    module_list_count = index + 1;
    return tag;
}

static uint64_t tag_of(const struct code_module *code, uintptr_t address)
{
    for (size_t i = 0, count = module_list_count; i < count; i++)
        if (memory->identities[i] == code->identity)
            return round_down(module_list[i].start, TAG_STEP);
    return add(code, address);
}

void module_list_tag(uintptr_t frames[], size_t depth)
{
    struct code_module code = {0};
    uint64_t tag = 0;
    for (size_t i = 0; i < depth; i++) {
        uintptr_t address = frames[i] - 1;
        if (address - code.start >= code.bytes) {
            code = unwind_module_at(address);
            tag = code.bytes ? tag_of(&code, address) : 0;
        }
        frames[i] += tag;
    }
}
