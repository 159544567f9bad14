/* Builds Profile messages, each small enough for one frame, in static storage.
 *
 * Threads: the agent only. */
#pragma once

#include "proto/tcm.pb-c.h"

/* Valid until the next call. */
Tcm__Profile *profile_page_for(const Tcm__ProfileRequest *request);
