/* A peer can send us a socket that lingers, and whichever call drops it then waits for as long as
 * the peer likes: close, or recvmsg. A signal ends that wait. So between these two calls, one keeps
 * coming once the region has taken a few milliseconds. For the loop's thread only. The signal may
 * also come just after a region, so a call that is not restarted, such as poll, must be retried. */
#pragma once

void hurry_begin(void);
void hurry_end(void);

/* close, between the two. */
void hurry_close(int fd);
