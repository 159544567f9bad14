/* The metrics, in Prometheus's text format. docs/metrics.md lists them. */
#pragma once

#include "daemon/daemon.h"

#include <event2/buffer.h>

void page_write(struct daemon *daemon, struct evbuffer *page);

/* Adds a gauge with one sample. `labels` is already escaped, and may be empty. */
void page_add_gauge(struct evbuffer *page, const char *name, const char *help, const char *labels,
                    double value);
