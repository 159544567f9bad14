/* tcmctl's connection to tcmd. Calls block, up to a deadline. Each returns 0, or a negative errno
 * with the cause and the fix in `why`; nothing here prints.
 *
 * -ESRCH means that tcmd knows no such process, and -ETIMEDOUT that it or tcmd gave no answer. */
#pragma once

#include "common/arena.h"
#include "common/basics.h"
#include "proto/framing.h"

struct client {
    int fd;
    uint64_t last_request_id;
    char why[640];
};

/* Use as: CLEANUP(client_close) struct client client = CLIENT_UNCONNECTED; */
/* The first request connects, so a command that is misused never needs a daemon. */
#define CLIENT_UNCONNECTED ((struct client){.fd = -1})

void client_close(struct client *client);

/* Sends the request and waits for its answer, which is of the expected kind. Free it with
 * CLEANUP(client_free_frame). */
int client_call(struct client *client, Tcm__Frame *request, Tcm__Frame__BodyCase expected,
                Tcm__Frame **answer);

/* The same for an answer that comes in parcels, and is a message of that type. */
int client_fetch(struct client *client, Tcm__Frame *request, const ProtobufCMessageDescriptor *type,
                 struct arena *arena, void **message);

/* Sets `why`, and returns the error. */
PRINTF_LIKE(3) int client_explain(struct client *client, int error, const char *format, ...);

/* The steps of client_call, for several requests at once. Sending gives the request the next id. */
int client_send(struct client *client, Tcm__Frame *request);
int client_receive(struct client *client, Tcm__Frame **answer);
int client_check_answer(struct client *client, const Tcm__Frame *answer,
                        Tcm__Frame__BodyCase expected);

void client_free_frame(Tcm__Frame **frame);
