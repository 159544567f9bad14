/* What a file's DWARF says of an address: the source line and the inlined calls of code, and the
 * variable of data. It comes from outside, so every walk is bounded. Paths and entries last as
 * long as the symbols that it came from. */
#pragma once

#include <elfutils/libdw.h>
#include <stdbool.h>

enum {
    MAX_INLINE_DEPTH = 64
};

struct source_frame {
    char *function;   /* for the caller to free; NULL if it is not known */
    const char *file; /* NULL if it is not known */
    uint32_t line;
};

struct debug_info *debug_info_new(Dwarf *dwarf);
void debug_info_free(struct debug_info *info);

/* Innermost first; all but the last were inlined. Returns how many, at least 1. */
size_t debug_info_frames(struct debug_info *info, uint64_t address,
                         struct source_frame frames[MAX_INLINE_DEPTH]);

/* The static variable that starts nearest below the address, or at it. False if there is none. */
bool debug_info_variable(struct debug_info *info, uint64_t address, Dwarf_Die *variable,
                         uint64_t *start);

/* A structure's definition, given a declaration of it. False if this file has none, or several. */
bool debug_info_complete(struct debug_info *info, Dwarf_Die *type);

/* Of a function or a type: "ns::Outer::Inner", for the caller to free. NULL if it has no name. */
char *debug_info_full_name(Dwarf_Die *entry);

bool debug_info_is_in_c(Dwarf_Die *entry);
