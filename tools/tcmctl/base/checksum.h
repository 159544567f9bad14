#pragma once

#include <stdint.h>

/* The CRC-32, as zlib's, of a file from that offset to its end. */
uint32_t checksum_of_file(int fd, uint64_t offset);
