/* Decodes a frame that may have to be passed on. */
#pragma once

#include "proto/tcm.pb-c.h"

/* As tcm__frame__unpack, but it also refuses a field numbered 0. protobuf-c reads one that is spelt
 * at length, and then packs it in a form that it cannot read, so one agent could break the
 * connection of the tcmctl that its answer goes to. */
Tcm__Frame *frame_decode(const uint8_t *body, size_t body_bytes);
