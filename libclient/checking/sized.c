/* The forms of free and delete that are told the size. These override the weak ones in api/, which
 * ignore it. */
#include "libclient/api/entry.h"
#include "libclient/checking/guarded.h"
#include "libclient/guest/cxx_runtime.h"
#include "libclient/profile/unwind.h"

#define ALIGN "St11align_val_t"
#define OPERATOR(mangled) __asm__(mangled) EXPORT

EXPORT void free_sized(void *pointer, size_t bytes);
EXPORT void free_aligned_sized(void *pointer, size_t alignment, size_t bytes);
void delete_array(void *pointer) OPERATOR("_ZdaPv");
void delete_aligned(void *pointer, size_t alignment) OPERATOR("_ZdlPv" ALIGN);
void delete_array_aligned(void *pointer, size_t alignment) OPERATOR("_ZdaPv" ALIGN);
void delete_sized(void *pointer, size_t bytes) OPERATOR("_ZdlPvm");
void delete_array_sized(void *pointer, size_t bytes) OPERATOR("_ZdaPvm");
void delete_sized_aligned(void *pointer, size_t bytes, size_t alignment) OPERATOR("_ZdlPvm" ALIGN);
void delete_array_sized_aligned(void *pointer, size_t bytes, size_t alignment)
    OPERATOR("_ZdaPvm" ALIGN);

static void check_size(const void *pointer, size_t bytes)
{
    if (heap_owns(pointer) && guarded_check_live(pointer) != bytes)
        os_abort("wrong size in a sized free or delete of the allocation", pointer);
}

/* A program that replaces the operators may add to the size, or to the pointer. */
static void check_size_unless_replaced(const void *pointer, size_t bytes)
{
    const uintptr_t operators[] = {(uintptr_t)cxx_runtime_delete, (uintptr_t)delete_array,
                                   (uintptr_t)delete_aligned, (uintptr_t)delete_array_aligned};
    const size_t count = sizeof operators / sizeof *operators;
    if (unwind_count_own(operators, count) == count)
        check_size(pointer, bytes);
}

void free_sized(void *pointer, size_t bytes)
{
    check_size(pointer, bytes);
    entry_free(pointer);
}

void free_aligned_sized(void *pointer, size_t alignment, size_t bytes)
{
    (void)alignment;
    check_size(pointer, bytes);
    entry_free(pointer);
}

void delete_sized(void *pointer, size_t bytes)
{
    check_size_unless_replaced(pointer, bytes);
    cxx_runtime_delete(pointer);
}

void delete_array_sized(void *pointer, size_t bytes)
{
    check_size_unless_replaced(pointer, bytes);
    delete_array(pointer);
}

void delete_sized_aligned(void *pointer, size_t bytes, size_t alignment)
{
    check_size_unless_replaced(pointer, bytes);
    delete_aligned(pointer, alignment);
}

void delete_array_sized_aligned(void *pointer, size_t bytes, size_t alignment)
{
    check_size_unless_replaced(pointer, bytes);
    delete_array_aligned(pointer, alignment);
}

#define TWIN(name) extern __typeof__(free_sized) name EXPORT __attribute__((alias("free_sized")))

TWIN(tc_free_sized);
TWIN(tc_delete_sized);
TWIN(tc_deletearray_sized);
TWIN(tc_delete_sized_aligned);
TWIN(tc_deletearray_sized_aligned);
