/* C++ and Rust names as people read them. The input may be hostile, so a result that would pass
 * 4 KiB is cut off with "...". A name that is not mangled comes back as it is. The caller frees. */
#pragma once

/* A function or variable, without its parameters or symbol version: "ns::Cache::insert". */
char *demangle_symbol(const char *name);

/* A type, as type_info names it: "N1n1CE" gives "n::C". */
char *demangle_type(const char *name);
