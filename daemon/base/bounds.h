/* What tcmd grants to one peer or one user. docs/access.md states the same figures. */
#pragma once

enum {
    /* Per user, but for root and tcmd's own user. A quarter of all descriptors, if that is less. */
    LIMIT_USER_CONNECTIONS = 4096,
    /* Of those, connections from tcmctl. */
    LIMIT_USER_CONTROLS = 64,
    LIMIT_USER_CONNECTS_PER_S = 500,
    LIMIT_USER_REQUESTS_PER_S = 1000,
    /* A page of a list walks all that tcmd holds, so it counts as this many requests. */
    LIMIT_PAGE_WEIGHT = 10,
    /* A picture may hold a whole profile. */
    LIMIT_PICTURE_WEIGHT = 50,
    /* Of any user, root too. */
    LIMIT_USER_INCIDENTS_PER_S = 20,
    /* Frames that nobody asked for, from all agents of one user and from one agent. */
    LIMIT_USER_FRAMES_PER_S = 8192,
    LIMIT_AGENT_FRAMES_PER_S = 20,
    /* Each rate may be saved up for this long, and spent at once. */
    LIMIT_BURST_S = 10,

    /* Unanswered requests to one agent, and from one tcmctl. */
    LIMIT_AGENT_REQUESTS = 32,
    LIMIT_CONTROL_REQUESTS = 1024,

    /* Frames that wait for a peer to read them, or for their own end: per peer, then per user. */
    LIMIT_PEER_BUFFER_BYTES = 2 << 20,
    LIMIT_USER_BUFFER_BYTES = 16 << 20,

    LIMIT_HELLO_MS = 5000,
    LIMIT_ANSWER_MS = 3000,
    LIMIT_RELEASE_MS = 20000,

    /* Descriptors that agents cannot take: for tcmctl, metrics, etcd and reading files. */
    LIMIT_SPARE_DESCRIPTORS = 48,
};
