/* The metrics, in Prometheus's text format. docs/metrics.md lists them. */
#pragma once

#include "daemon/recorder/recorder.h"
#include "daemon/roles/fleet/fleet.h"

#include <event2/buffer.h>

struct page_sources {
    const struct peers *peers;
    const struct registry *registry;
    const struct tallies *tallies;
    const struct rules *rules;
    struct steering *steering;
    const struct recorder *recorder;
    const struct fleet *fleet; /* NULL without --etcd */
};

void page_write(const struct page_sources *sources, struct evbuffer *page);
