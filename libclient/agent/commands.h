/* Decodes what tcmd sends, carries it out, and makes the answer. It does no I/O and never calls
 * malloc. The frames that it returns are valid until the next call.
 *
 * Threads: the agent only. */
#pragma once

#include "proto/framing.h"

/* NULL if the bytes are no frame, or need more memory than any sensible one. */
const Tcm__Frame *commands_decode(const uint8_t *body, size_t body_bytes);

/* Returns the answer, or NULL if the frame is no request. */
const Tcm__Frame *commands_execute(const Tcm__Frame *request);
