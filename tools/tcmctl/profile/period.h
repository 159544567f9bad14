/* `--seconds`: samples for a while, under a hold that the process drops by itself if we vanish. */
#pragma once

#include "tools/tcmctl/profile/capture.h"

/* Captures what is allocated within *duration_ms, and shows progress on stderr. An interrupt ends
 * it early, and *duration_ms then says how long it ran. So does the end of the process, and the
 * capture is then the last that arrived. Returns as capture.h does. */
int period_capture(struct client *client, uint32_t pid, uint64_t *duration_ms,
                   struct capture *capture, bool *has_ended);
