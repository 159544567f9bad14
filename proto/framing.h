/* How frames are delimited on the stream socket: a 4-byte big-endian length, then that many bytes
 * of a packed Frame. Also the version handshake. Nothing here allocates or does I/O. */
#pragma once

#include "proto/tcm.pb-c.h"

#include <stdbool.h>
#include <sys/types.h>

enum {
    FRAMING_HEADER_BYTES = 4,
    /* Limits on a body. Longer content travels in pages. */
    FRAMING_MAX_BYTES = 64 * 1024,
    FRAMING_MAX_TO_AGENT_BYTES = 4 * 1024,

    /* Raise the version only for a change that the other side cannot ignore. */
    PROTOCOL_VERSION = 1,
    PROTOCOL_OLDEST_VERSION = 1,
};

/* A frame with that body, as in FRAME_OF(HELLO, hello, &hello). */
#define FRAME_OF(KIND, member, body)                                \
    ((Tcm__Frame){PROTOBUF_C_MESSAGE_INIT(&tcm__frame__descriptor), \
                  .body_case = TCM__FRAME__BODY_##KIND, .member = (body)})

/* The length of the body that follows this header, or -EMSGSIZE if it is over max_bytes. */
ssize_t framing_body_bytes(const uint8_t header[FRAMING_HEADER_BYTES], size_t max_bytes);

/* Writes header and body. Returns their length, or -EMSGSIZE if they pass capacity or the limit. */
ssize_t framing_pack(const Tcm__Frame *frame, uint8_t *buffer, size_t capacity);

/* This program's side of the handshake. */
Tcm__Hello framing_hello(Tcm__Role role);

/* True if the peer speaks a version that we speak. */
bool framing_accepts(const Tcm__Hello *peer);
