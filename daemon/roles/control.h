/* Serves tcmctl: answers what tcmd knows, and relays the rest to an agent. Every request passes
 * the access rule here. */
#pragma once

#include "daemon/transport/peer.h"

void control_handle(struct peer *peer, Tcm__Frame *frame);
