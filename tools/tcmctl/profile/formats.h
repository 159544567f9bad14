/* The files that `tcmctl profile -o` writes. A failure shows in the stream's error flag. */
#pragma once

#include "tools/tcmctl/profile/model.h"

/* Gzipped profile.proto, with live and allocated figures, and all names resolved. */
void format_pprof(const struct profile *profile, FILE *file);

/* A line for each stack: "main;load;parse BYTES". */
void format_folded(const struct profile *profile, FILE *file);

/* An SVG flame graph that needs no other file. */
void format_flame_graph(const struct profile *profile, FILE *file);
