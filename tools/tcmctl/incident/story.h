/* A picture as JSON and in words. docs/incidents.md lists the keys. */
#pragma once

#include "tools/tcmctl/incident/picture.h"

/* One entry of the list. */
json_t *story_describe_incident(const Tcm__Incident *incident);

/* For a picture that has been resolved: the keys of `stats`, those of the incident if it is one,
 * "functions", "profile", "cgroup", "events", "history.moments", and "story", which is sentences.
 */
json_t *story_describe(const struct picture *picture);

/* One screen. */
void story_render(const json_t *story);
