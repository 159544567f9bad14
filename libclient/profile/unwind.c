#include "libclient/profile/unwind.h"

#include "libclient/heap/terms.h"
#include "libclient/os/find_object.h"
#include "libclient/os/probe.h"
#include "libclient/profile/frame_rule.h"
#include "libclient/profile/hash.h"

#include <string.h>
#include <sys/auxv.h>

#define PROBE_BYTES KIBIBYTES(4)
#define MAX_FRAME_BYTES MEBIBYTES(1)
enum {
    CACHED_RULE_COUNT = 4096,
    /* Enough to take in a build ID behind a property note. */
    IDENTIFYING_WORD_COUNT = 12,
};

struct registers {
    uintptr_t pc;
    uintptr_t sp;
    uintptr_t fp;
};

/* Written without a lock: a torn entry matches no key. */
LARGE_TABLE static struct cached_rule {
    _Atomic uint64_t key_xor_rule;
    _Atomic uint64_t rule;
} cached_rules[CACHED_RULE_COUNT];

_Static_assert(sizeof(struct frame_rule) == sizeof(uint64_t), "a rule is one word");

static const struct frame_rule frame_pointer_rule = {
    .cfa_base = FRAME_BASE_FP,
    .cfa_offset = 2 * sizeof(uintptr_t),
    .return_base = FRAME_BASE_CFA,
    .return_offset = -1,
    .fp_base = FRAME_BASE_CFA,
    .fp_offset = -2,
};

/* The upper part of the stack that the thread began on, each page of it found readable. Nothing
 * else is remembered from walk to walk: a coroutine's stack may be unmapped at any time. */
static THREAD_LOCAL struct {
    uintptr_t start;
    uintptr_t end;
    bool is_whole;
} own_stack;

/* What the present walk may read without asking. */
static THREAD_LOCAL struct {
    uintptr_t start;
    size_t bytes;
} readable;

static void begin_own_stack_at(uintptr_t near_top)
{
    own_stack.start = own_stack.end = round_down(near_top, PROBE_BYTES) + PROBE_BYTES;
    own_stack.is_whole = false;
}

/* The kernel puts the auxiliary vector's data at the top of the main thread's stack. */
__attribute__((constructor(101))) static void note_main_stack(void)
{
    begin_own_stack_at(getauxval(AT_RANDOM));
}

static void begin_walk(uintptr_t sp)
{
    /* glibc puts any other thread's TLS at the top of its stack. */
    if (!own_stack.end)
        begin_own_stack_at((uintptr_t)&own_stack);
    while (!own_stack.is_whole && sp < own_stack.start && own_stack.start - sp <= MAX_FRAME_BYTES) {
        if (os_is_readable(own_stack.start - PROBE_BYTES))
            own_stack.start -= PROBE_BYTES;
        else
            own_stack.is_whole = true;
    }
    readable.start = sp;
    readable.bytes = own_stack.start <= sp && sp < own_stack.end ? own_stack.end - sp : 0;
}

static NOINLINE bool admit(uintptr_t address)
{
    if (!os_is_readable(address))
        return false;
    readable.start = round_down(address, PROBE_BYTES);
    readable.bytes = PROBE_BYTES;
    return true;
}

/* 0 if there is no such word. */
__attribute__((no_sanitize_address)) static inline uintptr_t read_stack(uintptr_t address)
{
    bool is_safe = address % sizeof(uintptr_t) == 0 &&
                   (likely(address - readable.start < readable.bytes) || admit(address));
    return is_safe ? *(const uintptr_t *)address : 0;
}

/* A program's first mapping may not be the one that was found, so the kernel tells of its headers.
 */
static void find_segments(struct code_module *module, bool is_program)
{
    const ElfW(Ehdr) *header = (const void *)module->start;
    if (is_program) {
        module->segments = (const void *)getauxval(AT_PHDR);
        module->segment_count = getauxval(AT_PHNUM);
    } else if (memcmp(header->e_ident, ELFMAG, SELFMAG) == 0 &&
               header->e_phoff + header->e_phnum * sizeof(ElfW(Phdr)) <= PROBE_BYTES) {
        module->segments = (const void *)(module->start + header->e_phoff);
        module->segment_count = header->e_phnum;
    }
}

/* After a dlclose, another module may come to the same addresses. Linkers put the build ID right
 * behind the program headers, so those bytes tell the two apart. */
static uint64_t identity_of(const struct code_module *module, bool is_program)
{
    uint64_t identity = hash_add((uintptr_t)module->frame_header, module->start + module->bytes);
    uintptr_t behind =
        round_down((uintptr_t)module->segments + module->segment_count * sizeof(ElfW(Phdr)), 8);
    if (!is_program && behind &&
        behind - module->start <= PROBE_BYTES - IDENTIFYING_WORD_COUNT * sizeof(uint64_t))
        for (size_t i = 0; i < IDENTIFYING_WORD_COUNT; i++)
            identity = identity * 31 + ((const uint64_t *)behind)[i];
    return identity;
}

struct code_module unwind_module_at(uintptr_t address)
{
    struct dl_find_object found;
    if (!os_find_object((void *)address, &found))
        return (struct code_module){0};
    const struct link_map *map = found.dlfo_link_map;
    struct code_module module = {
        .start = (uintptr_t)found.dlfo_map_start,
        .bytes = (uintptr_t)found.dlfo_map_end - (uintptr_t)found.dlfo_map_start,
        .frame_header = found.dlfo_eh_frame,
        .bias = map->l_addr,
        .path = map->l_name,
    };
    find_segments(&module, !*map->l_name);
    module.identity = identity_of(&module, !*map->l_name);
    return module;
}

/* *module is that of the previous frame, and most often this one's too. */
static struct frame_rule rule_for(uintptr_t address, struct code_module *module)
{
    if (address - module->start >= module->bytes)
        *module = unwind_module_at(address);
    if (!module->frame_header)
        return frame_pointer_rule;

    uint64_t key = hash_add(module->identity, address);
    struct cached_rule *cached = &cached_rules[key % CACHED_RULE_COUNT];
    union {
        uint64_t word;
        struct frame_rule rule;
    } packed = {.word = load_relaxed(cached->rule)};
    if (unlikely((load_relaxed(cached->key_xor_rule) ^ packed.word) != key)) {
        struct frame_rule found;
        bool is_found = frame_rule_find(module->frame_header, address, &found);
        packed.rule = is_found ? found : frame_pointer_rule;
        store_relaxed(cached->rule, packed.word);
        store_relaxed(cached->key_xor_rule, key ^ packed.word);
    }
    return packed.rule;
}

static inline uintptr_t locate(unsigned base, int64_t offset, const struct registers *frame,
                               uintptr_t cfa)
{
    uintptr_t start = base == FRAME_BASE_CFA ? cfa : base == FRAME_BASE_SP ? frame->sp : frame->fp;
    return start + (uintptr_t)offset;
}

/* Moves to the caller's frame. False if there is none. */
static inline bool step(struct registers *frame, struct frame_rule rule)
{
    const int64_t word_bytes = sizeof(uintptr_t);
    if (rule.cfa_base == FRAME_BASE_NONE || rule.return_base == FRAME_BASE_NONE)
        return false;
    uintptr_t cfa = locate(rule.cfa_base, rule.cfa_offset, frame, 0);
    if (rule.cfa_is_saved)
        cfa = read_stack(cfa);
    /* Only a signal leads to another stack. */
    if (!rule.is_signal_frame && cfa - frame->sp - 1 > 64 * MAX_FRAME_BYTES)
        return false;

    uintptr_t pc =
        read_stack(locate(rule.return_base, rule.return_offset * word_bytes, frame, cfa));
    if (rule.fp_base != FRAME_BASE_NONE)
        frame->fp = read_stack(locate(rule.fp_base, rule.fp_offset * word_bytes, frame, cfa));
    frame->sp = cfa;
    /* AArch64 may have signed the upper bits. The increment makes an interrupted instruction's
     * address look like a return address, which belongs to the instruction before it. */
    frame->pc = pc % ((uintptr_t)1 << ADDRESS_BITS) + rule.is_signal_frame;
    return frame->pc >= PROBE_BYTES;
}

static ALWAYS_INLINE struct registers own_registers(void)
{
    struct registers own = {0};
#if defined(__x86_64__)
    __asm__ volatile("mov %%rbp, %0\n mov %%rsp, %1\n lea 0(%%rip), %2"
                     : "=r"(own.fp), "=r"(own.sp), "=r"(own.pc));
#elif defined(__aarch64__)
    /* Naming the link register has it saved before this point. */
    __asm__ volatile("mov %0, x29\n mov %1, sp\n adr %2, ."
                     : "=r"(own.fp), "=r"(own.sp), "=r"(own.pc)
                     :
                     : "x30");
#endif
    return own;
}

NOINLINE size_t unwind_stack(uintptr_t frames[], size_t max_depth)
{
    struct registers frame = own_registers();
    struct code_module module = {0};
    size_t depth = 0;
    begin_walk(frame.sp);
    while (depth < max_depth && step(&frame, rule_for(frame.pc - 1, &module)))
        frames[depth++] = frame.pc;
    return depth;
}

/* Defined only in libtcm.a, by archive.ld: there libtcm is not a module of its own. */
extern HIDDEN const char archive_code_start[] __attribute__((weak));
extern HIDDEN const char archive_code_end[] __attribute__((weak));

size_t unwind_count_own(const uintptr_t frames[], size_t depth)
{
    struct code_module own = {
        .start = (uintptr_t)archive_code_start,
        .bytes = (uintptr_t)archive_code_end - (uintptr_t)archive_code_start,
    };
    if (own.bytes == 0)
        own = unwind_module_at((uintptr_t)unwind_count_own);
    size_t count = 0;
    while (count < depth && frames[count] - own.start < own.bytes)
        count++;
    return count;
}
