/* gperftools' heap profiler, on top of the sampler: it writes PREFIX.0001.heap and onwards, when
 * asked to and as the heap grows. Its other functions are in gperftools.h. */
#pragma once

/* Obeys HEAPPROFILE and HEAPPROFILESIGNAL. */
void heap_profiler_start_if_asked(void);

void heap_profiler_dump_at_exit(void);
