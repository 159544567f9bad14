#include "proto/framing.h"

#include <endian.h>
#include <errno.h>
#include <string.h>

ssize_t framing_body_bytes(const uint8_t header[FRAMING_HEADER_BYTES], size_t max_bytes)
{
    uint32_t length;
    memcpy(&length, header, sizeof length);
    length = be32toh(length);
    return length > max_bytes ? -EMSGSIZE : (ssize_t)length;
}

ssize_t framing_pack(const Tcm__Frame *frame, uint8_t *buffer, size_t capacity)
{
    size_t body_bytes = tcm__frame__get_packed_size(frame);
    if (body_bytes > FRAMING_MAX_BYTES || FRAMING_HEADER_BYTES + body_bytes > capacity)
        return -EMSGSIZE;
    uint32_t length = htobe32((uint32_t)body_bytes);
    memcpy(buffer, &length, sizeof length);
    tcm__frame__pack(frame, buffer + FRAMING_HEADER_BYTES);
    return (ssize_t)(FRAMING_HEADER_BYTES + body_bytes);
}

Tcm__Hello framing_hello(Tcm__Role role)
{
    Tcm__Hello hello = TCM__HELLO__INIT;
    hello.has_version = hello.has_oldest_version = hello.has_role = true;
    hello.version = PROTOCOL_VERSION;
    hello.oldest_version = PROTOCOL_OLDEST_VERSION;
    hello.role = (uint32_t)role;
    hello.release = TCM_VERSION;
    return hello;
}

bool framing_accepts(const Tcm__Hello *peer)
{
    return peer->version >= PROTOCOL_OLDEST_VERSION && peer->oldest_version <= PROTOCOL_VERSION;
}
