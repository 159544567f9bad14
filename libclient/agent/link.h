/* The agent's connection to tcmd: whole frames in and out, in fixed buffers, without blocking. One
 * frame is on its way out at a time, and nothing is read until it has gone, so a daemon that does
 * not read cannot make the agent hold more. Any failure closes the link.
 *
 * Threads: link_find_addresses: at load; the next two: any; the rest on the agent thread only. */
#pragma once

#include "proto/framing.h"

/* Reads the environment, which the program may change later. */
void link_find_addresses(void);

/* A number that changes when a daemon makes its socket anew; 0 if there is none. */
uint64_t link_socket_identity(void);

/* A descriptor that is connected to the first daemon that is to be trusted, or a negative one. */
int link_connect(void);

/* Forgets any connection without closing it: a forked child has the buffers, but not the socket. */
void link_reset(void);

bool link_open(void);
void link_close(void);
bool link_is_open(void);

/* True if the link is open and the last frame has gone. Sends more of it if not. */
bool link_can_send(void);
void link_send(const Tcm__Frame *frame);

/* The body of the next frame, valid until the next call; NULL if none has arrived whole. */
const uint8_t *link_receive(size_t *body_bytes);

/* Sleeps until there is something to do on the link, the doorbell rings, or the time is up. */
void link_wait(int64_t timeout_ms);
