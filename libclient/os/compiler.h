/* Short names for the compiler features that libtcm uses everywhere. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

#define EXPORT __attribute__((visibility("default")))
/* On an extern variable: lets other files reach it without the global offset table. */
#define HIDDEN __attribute__((visibility("hidden")))
#define NOINLINE __attribute__((noinline))
#define ALWAYS_INLINE inline __attribute__((always_inline))
/* For a variable that every process writes at load: it lies on a page that the loader has touched
 * already, where among the large zeroed tables it would cost a page fault. */
#define WRITTEN_AT_LOAD __attribute__((section(".data")))
/* For a zeroed variable of a page or more. The linker sorts by alignment, so the small variables
 * then lie together, on two pages and not a dozen. */
#define LARGE_TABLE _Alignas(256)
/* Other TLS models may call malloc on first use. */
#define THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))

enum {
    CACHE_LINE_BYTES = 64
};

/* For values that are written under a lock and read without it, where staleness is harmless. */
#define load_relaxed(variable) atomic_load_explicit(&(variable), memory_order_relaxed)
#define store_relaxed(variable, value) \
    atomic_store_explicit(&(variable), value, memory_order_relaxed)
/* The same for the fast paths. gcc folds no atomic access into an address or a comparison, which
 * there costs a fifth of the instructions, so it gets plain accesses to the aligned word. */
#if defined(__clang__) || defined(__SANITIZE_THREAD__)
#define load_plain(variable) load_relaxed(variable)
#define store_plain(variable, value) store_relaxed(variable, value)
#else
#define AS_PLAIN(variable) (*(__typeof__((void)0, variable) *)&(variable))
#define load_plain(variable) AS_PLAIN(variable)
#define store_plain(variable, value) (AS_PLAIN(variable) = (value))
#endif
/* Not read-modify-write: the caller must be the only writer. */
#define add_relaxed(variable, amount) store_relaxed(variable, load_relaxed(variable) + (amount))
#define sub_relaxed(variable, amount) store_relaxed(variable, load_relaxed(variable) - (amount))

/* A hint, so any address will do. gcc would make it a prefetch for reading on x86-64, and that
 * leaves a line that another CPU has read shared. */
static ALWAYS_INLINE void prefetch_to_write(const void *address)
{
#if defined(__x86_64__)
    __asm__ volatile("prefetchw (%0)" : : "r"(address));
#else
    __builtin_prefetch(address, 1);
#endif
}

static inline size_t min_size(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline size_t max_size(size_t a, size_t b)
{
    return a > b ? a : b;
}

static inline size_t clamp_size(size_t value, size_t least, size_t most)
{
    return min_size(max_size(value, least), most);
}

static inline size_t round_down(size_t value, size_t power_of_two)
{
    return value & ~(power_of_two - 1);
}

static inline size_t round_up(size_t value, size_t power_of_two)
{
    return round_down(value + power_of_two - 1, power_of_two);
}

/* Both need a nonzero value. */
static inline unsigned highest_bit(uint64_t value)
{
    return 63 - (unsigned)__builtin_clzll(value);
}

static inline unsigned lowest_bit(uint64_t value)
{
    return (unsigned)__builtin_ctzll(value);
}
