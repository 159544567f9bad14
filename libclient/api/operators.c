/* The twenty C++ allocation operators, under their mangled names.
 *
 * A program may replace some and expect the rest to reach its own, as the standard says. So each
 * derived form does the work itself only while the forms below it are still ours, and else calls
 * the next one down. Below them all lie malloc and free, which may be another's too. All are weak,
 * so that a replacement also wins in a static link. */
#include "libclient/api/entry.h"
#include "libclient/guest/cxx_runtime.h"
#include "libclient/os/libc.h"

#include <stdlib.h>

#define ALIGN "St11align_val_t"
#define NOTHROW "RKSt9nothrow_t"
#define OPERATOR(mangled) __asm__(mangled) __attribute__((weak, visibility("default")))
/* Declares the exported operator `name` as another name for own_NAME, which nothing can replace. */
#define DEFINED_AS_OWN(name, mangled) \
    extern __typeof__(own_##name) name OPERATOR(mangled) __attribute__((alias("own_" #name)))
#define IS_OURS(name) likely((name) == own_##name)
#define MALLOC_IS_OURS likely(malloc == entry_own_malloc)

typedef const void *nothrow_tag;

/* Each takes the alignment last, or 0 for the plain form. */
static void *try_new(size_t bytes, size_t alignment)
{
    void *object = alignment ? heap_try_allocate_aligned(alignment, bytes) : NULL;
    if (object)
        return object;
    /* The program's delete may be that allocator's. The fast paths then never open here. */
    if (unlikely(libc_is_overruled()))
        return alignment ? __libc_memalign(alignment, bytes) : __libc_malloc(bytes);
    return entry_allocate_once(alignment, bytes);
}

static void *try_first_malloc(size_t bytes, size_t alignment)
{
    bytes = max_size(bytes, 1);
    if (alignment == 0)
        return malloc(bytes);
    return bytes < MAX_BLOCK_BYTES ? aligned_alloc(alignment, round_up(bytes, alignment)) : NULL;
}

static ALWAYS_INLINE void *insist(void *(*attempt)(size_t, size_t), size_t bytes, size_t alignment)
{
    void *allocation;
    while (!(allocation = attempt(bytes, alignment)))
        if (!cxx_runtime_run_new_handler())
            cxx_runtime_throw_bad_alloc();
    return allocation;
}

static NOINLINE void *new_or_throw(size_t bytes, size_t alignment)
{
    return insist(try_new, bytes, alignment);
}

static NOINLINE void *new_from_first_malloc(size_t bytes, size_t alignment)
{
    return insist(try_first_malloc, bytes, alignment);
}

static ALWAYS_INLINE void *new_from_heap(size_t bytes)
{
    void *object = heap_try_allocate(bytes);
    return likely(object) ? object : new_or_throw(bytes, 0);
}

static ALWAYS_INLINE void *new_inline(size_t bytes)
{
    return MALLOC_IS_OURS ? new_from_heap(bytes) : new_from_first_malloc(bytes, 0);
}

static ALWAYS_INLINE void delete_inline(void *pointer)
{
    if (likely(free == entry_own_free))
        entry_free(pointer);
    else
        free(pointer);
}

ENTRY_POINT static void *own_new_object(size_t bytes)
{
    return new_inline(bytes);
}
DEFINED_AS_OWN(new_object, "_Znwm");

ENTRY_POINT static void *own_new_array(size_t bytes)
{
    return IS_OURS(new_object) ? new_inline(bytes) : new_object(bytes);
}
DEFINED_AS_OWN(new_array, "_Znam");

static void *own_new_aligned(size_t bytes, size_t alignment)
{
    return (MALLOC_IS_OURS ? new_or_throw : new_from_first_malloc)(bytes, alignment);
}
DEFINED_AS_OWN(new_aligned, "_Znwm" ALIGN);

static void *own_new_array_aligned(size_t bytes, size_t alignment)
{
    return new_aligned(bytes, alignment);
}
DEFINED_AS_OWN(new_array_aligned, "_Znam" ALIGN);

ENTRY_POINT static void own_delete_object(void *pointer)
{
    delete_inline(pointer);
}
DEFINED_AS_OWN(delete_object, "_ZdlPv");

ENTRY_POINT static void own_delete_array(void *pointer)
{
    if (IS_OURS(delete_object))
        delete_inline(pointer);
    else
        delete_object(pointer);
}
DEFINED_AS_OWN(delete_array, "_ZdaPv");

static void own_delete_aligned(void *pointer, size_t alignment)
{
    (void)alignment;
    delete_inline(pointer);
}
DEFINED_AS_OWN(delete_aligned, "_ZdlPv" ALIGN);

static void own_delete_array_aligned(void *pointer, size_t alignment)
{
    delete_aligned(pointer, alignment);
}
DEFINED_AS_OWN(delete_array_aligned, "_ZdaPv" ALIGN);

/* The size is ignored: a wrong one then cannot corrupt the heap. */
ENTRY_POINT static void own_delete_sized(void *pointer, size_t bytes)
{
    (void)bytes;
    if (IS_OURS(delete_object))
        delete_inline(pointer);
    else
        delete_object(pointer);
}
DEFINED_AS_OWN(delete_sized, "_ZdlPvm");

/* Forms that only drop an argument. */
#define DELETE_FORM(name, mangled, parameters, call) \
    static void own_##name parameters                \
    {                                                \
        (void)ignored;                               \
        call;                                        \
    }                                                \
    DEFINED_AS_OWN(name, mangled)

DELETE_FORM(delete_array_sized, "_ZdaPvm", (void *p, size_t ignored), delete_array(p));
DELETE_FORM(delete_nothrow, "_ZdlPv" NOTHROW, (void *p, nothrow_tag ignored), delete_object(p));
DELETE_FORM(delete_array_nothrow, "_ZdaPv" NOTHROW, (void *p, nothrow_tag ignored),
            delete_array(p));
DELETE_FORM(delete_sized_aligned, "_ZdlPvm" ALIGN, (void *p, size_t ignored, size_t alignment),
            delete_aligned(p, alignment));
DELETE_FORM(delete_array_sized_aligned, "_ZdaPvm" ALIGN,
            (void *p, size_t ignored, size_t alignment), delete_array_aligned(p, alignment));
DELETE_FORM(delete_aligned_nothrow, "_ZdlPv" ALIGN NOTHROW,
            (void *p, size_t alignment, nothrow_tag ignored), delete_aligned(p, alignment));
DELETE_FORM(delete_array_aligned_nothrow, "_ZdaPv" ALIGN NOTHROW,
            (void *p, size_t alignment, nothrow_tag ignored), delete_array_aligned(p, alignment));

/* A nothrow form must catch what the throwing form, or the new-handler, throws. C cannot, so it
 * hands over to the runtime's own nothrow form, which calls the throwing one inside a try block. */
struct nothrow_form {
    const char *mangled;
    _Atomic(void *) in_runtime;
};

static void *runtime_form(struct nothrow_form *form)
{
    if (!load_relaxed(form->in_runtime))
        store_relaxed(form->in_runtime, cxx_runtime_symbol(form->mangled));
    return load_relaxed(form->in_runtime);
}

static void *try_once(size_t bytes, size_t alignment)
{
    return (MALLOC_IS_OURS ? try_new : try_first_malloc)(bytes, alignment);
}

static void *new_or_null(struct nothrow_form *form, void *(*throwing)(size_t), bool is_ours,
                         size_t bytes, nothrow_tag tag)
{
    void *allocation = is_ours && MALLOC_IS_OURS ? heap_try_allocate(bytes) : NULL;
    if (likely(allocation) || (is_ours && (allocation = try_once(bytes, 0))))
        return allocation;
    void *(*catching)(size_t, nothrow_tag) = runtime_form(form);
    return catching ? catching(bytes, tag) : is_ours ? NULL : throwing(bytes);
}

static void *new_aligned_or_null(struct nothrow_form *form, void *(*throwing)(size_t, size_t),
                                 bool is_ours, size_t bytes, size_t alignment, nothrow_tag tag)
{
    void *allocation = is_ours ? try_once(bytes, alignment) : NULL;
    if (likely(allocation))
        return allocation;
    void *(*catching)(size_t, size_t, nothrow_tag) = runtime_form(form);
    return catching ? catching(bytes, alignment, tag) : is_ours ? NULL : throwing(bytes, alignment);
}

static void *own_new_nothrow(size_t bytes, nothrow_tag tag)
{
    static struct nothrow_form form = {.mangled = "_Znwm" NOTHROW};
    return new_or_null(&form, new_object, IS_OURS(new_object), bytes, tag);
}
DEFINED_AS_OWN(new_nothrow, "_Znwm" NOTHROW);

static void *own_new_array_nothrow(size_t bytes, nothrow_tag tag)
{
    static struct nothrow_form form = {.mangled = "_Znam" NOTHROW};
    return new_or_null(&form, new_array, IS_OURS(new_object) && IS_OURS(new_array), bytes, tag);
}
DEFINED_AS_OWN(new_array_nothrow, "_Znam" NOTHROW);

static void *own_new_aligned_nothrow(size_t bytes, size_t alignment, nothrow_tag tag)
{
    static struct nothrow_form form = {.mangled = "_Znwm" ALIGN NOTHROW};
    return new_aligned_or_null(&form, new_aligned, IS_OURS(new_aligned), bytes, alignment, tag);
}
DEFINED_AS_OWN(new_aligned_nothrow, "_Znwm" ALIGN NOTHROW);

static void *own_new_array_aligned_nothrow(size_t bytes, size_t alignment, nothrow_tag tag)
{
    static struct nothrow_form form = {.mangled = "_Znam" ALIGN NOTHROW};
    bool is_ours = IS_OURS(new_aligned) && IS_OURS(new_array_aligned);
    return new_aligned_or_null(&form, new_array_aligned, is_ours, bytes, alignment, tag);
}
DEFINED_AS_OWN(new_array_aligned_nothrow, "_Znam" ALIGN NOTHROW);

/* gperftools' twins, which never forward: a replacement may be built on them. */
static void *new_or_null_unreplaced(size_t bytes, size_t alignment)
{
    void *allocation = try_new(bytes, alignment);
    return allocation || !cxx_runtime_make_room(bytes) ? allocation : try_new(bytes, alignment);
}

static void *twin_new(size_t bytes)
{
    return new_from_heap(bytes);
}

static void *twin_new_nothrow(size_t bytes)
{
    void *object = heap_try_allocate(bytes);
    return likely(object) ? object : new_or_null_unreplaced(bytes, 0);
}

#define TWIN(name, target) \
    extern __typeof__(target) name OPERATOR(#name) __attribute__((alias(#target)))

TWIN(tc_new, twin_new);
TWIN(tc_newarray, twin_new);
TWIN(tc_new_aligned, new_or_throw);
TWIN(tc_newarray_aligned, new_or_throw);
TWIN(tc_new_nothrow, twin_new_nothrow);
TWIN(tc_newarray_nothrow, twin_new_nothrow);
TWIN(tc_new_aligned_nothrow, new_or_null_unreplaced);
TWIN(tc_newarray_aligned_nothrow, new_or_null_unreplaced);
