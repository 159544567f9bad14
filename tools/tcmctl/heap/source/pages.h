/* Which pages a live process has written, found in a time that does not grow with the address space
 * that it has only reserved. From Linux 6.7 the kernel lists them. Before that, each page takes a
 * question, so vast mappings are surveyed before the stop, and only checked during it. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

struct pages {
    uint32_t thread_id;
    int fd;
    VECTOR(struct range) surveyed; /* the steps of vast mappings in which pages were found */
    struct word_map
        private_counts; /* by a mapping's start: its pages by the kernel's count, plus one */
};

/* Call before the stop. */
void pages_open(struct pages *pages, const struct image *image);
void pages_close(struct pages *pages);

/* Appends the region's runs, with no offsets: the private pages that differ from its file or from
 * zero, or all those present of a shared region. */
void pages_list(struct pages *pages, const struct region *region, struct runs *runs);
