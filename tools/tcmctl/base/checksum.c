#include "tools/tcmctl/base/checksum.h"

#include <unistd.h>
#include <zlib.h>

uint32_t checksum_of_file(int fd, uint64_t offset)
{
    uint8_t chunk[65536];
    uLong sum = 0;
    for (ssize_t bytes; (bytes = pread(fd, chunk, sizeof chunk, (off_t)offset)) > 0;
         offset += (uint64_t)bytes)
        sum = crc32(sum, chunk, (uInt)bytes);
    return (uint32_t)sum;
}
