#include "libclient/os/find_object.h"

#include "libclient/os/filter.h"
#include "libclient/os/probe.h"

#include <sys/auxv.h>

enum {
    MIN_PAGE_BYTES = 4096,
    MAX_VDSO_BYTES = 16384,
};

int libc_find_object(void *address, struct dl_find_object *found) __asm__("_dl_find_object")
    __attribute__((weak));
/* Weak, or the loader would be among libtcm's dependencies. */
extern struct r_debug loader_state __asm__("_r_debug") __attribute__((weak));

static bool describe(struct link_map *map, const ElfW(Phdr) segments[], size_t segment_count,
                     uintptr_t address, struct dl_find_object *found)
{
    uintptr_t start = UINTPTR_MAX;
    uintptr_t end = 0;
    uintptr_t frame_header = 0;
    for (const ElfW(Phdr) *segment = segments; segment < segments + segment_count; segment++) {
        uintptr_t place = map->l_addr + segment->p_vaddr;
        if (segment->p_type == PT_GNU_EH_FRAME)
            frame_header = place;
        if (segment->p_type == PT_LOAD) {
            start = min_size(start, round_down(place, MIN_PAGE_BYTES));
            end = max_size(end, place + segment->p_memsz);
        }
    }
    found->dlfo_map_start = (void *)start;
    found->dlfo_map_end = (void *)end;
    found->dlfo_link_map = map;
    found->dlfo_eh_frame = (void *)frame_header;
    return start <= address && address < end;
}

static bool describe_program(struct link_map *map, uintptr_t address, struct dl_find_object *found)
{
    return describe(map, (const void *)getauxval(AT_PHDR), getauxval(AT_PHNUM), address, found);
}

static bool describe_library(struct link_map *map, uintptr_t address, struct dl_find_object *found)
{
    const ElfW(Ehdr) *header = (const void *)map->l_addr;
    const uint8_t *magic = header->e_ident;
    bool is_elf =
        magic[0] == ELFMAG0 && magic[1] == ELFMAG1 && magic[2] == ELFMAG2 && magic[3] == ELFMAG3;
    return is_elf && header->e_phoff + header->e_phnum * sizeof(ElfW(Phdr)) <= MIN_PAGE_BYTES &&
           describe(map, (const void *)(map->l_addr + header->e_phoff), header->e_phnum, address,
                    found);
}

/* Under a filter that forbids the probe, the links' agreement has to do. */
static bool may_read(uintptr_t address)
{
    return os_is_readable(address) || (address && !os_may(OS_MASK_SIGNALS));
}

/* Linkers put a module's code between its base and its dynamic section. So the loader's record
 * tells which module it is, and the memory of no other, which may be going away, is read. */
static bool may_hold(const struct link_map *map, uintptr_t address, bool stays)
{
    /* The vDSO has its code after that section. */
    uintptr_t end = (uintptr_t)map->l_ld + (stays ? MAX_VDSO_BYTES : 0);
    return map->l_addr <= address && address < end;
}

/* dl_iterate_phdr would take a lock that a fork can leave held for ever. So this follows the list
 * while another thread's dlclose may be freeing an entry. Those up to the loader's own came at
 * start-up and stay; a later one counts only if it can be read and leads back. */
bool os_find_object_in_list(const void *code, struct dl_find_object *found)
{
    uintptr_t address = (uintptr_t)code;
    struct link_map *program = &loader_state ? loader_state.r_map : NULL;
    if (!program)
        return false;
    if ((!program->l_ld || may_hold(program, address, true)) &&
        describe_program(program, address, found))
        return true;
    bool stays = true;
    for (struct link_map *previous = program, *map;
         (map = __atomic_load_n(&previous->l_next, __ATOMIC_RELAXED)); previous = map) {
        if (!stays && (!may_read((uintptr_t)&map->l_addr) || !may_read((uintptr_t)&map->l_prev) ||
                       map->l_prev != previous))
            return false;
        if (map->l_addr && may_hold(map, address, stays) && (stays || may_read(map->l_addr)) &&
            describe_library(map, address, found))
            return true;
        stays = stays && map->l_addr != loader_state.r_ldbase;
    }
    return false;
}

bool os_find_object(const void *code, struct dl_find_object *found)
{
    return likely(libc_find_object) ? libc_find_object((void *)code, found) == 0
                                    : os_find_object_in_list(code, found);
}
