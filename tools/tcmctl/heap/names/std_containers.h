/* The memory of libstdc++'s containers, known by how a container's words and that memory agree. */
#pragma once

#include "tools/tcmctl/heap/model/scan.h"

struct container {
    const char *part_name; /* such as "std::map node" */
    uint64_t start;        /* of the container itself */
    bool holds_pointers;
    /* The offsets of the links by which one node leads to others. */
    uint8_t links[2];
    size_t link_count;
    bool is_vector;
    uint64_t filled_bytes; /* of a vector */
};

/* Whether the pointer is a container's own, to the start of its buffer or of its first node. */
bool std_containers_recognise(const struct inventory *inventory, const struct pointer *pointer,
                              struct container *container);
