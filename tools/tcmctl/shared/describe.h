/* A process as JSON: the shape that list, stats and top share. docs/tcmctl.md lists the keys. */
#pragma once

#include "common/report.h"
#include "tools/tcmctl/shared/client.h"

#include <jansson.h>

json_t *describe_process(const Tcm__Process *process);

/* The name, or the number as a string. */
json_t *describe_user(uid_t uid);

/* In local time, as in "2026-03-01T03:12:44+0100". */
json_t *describe_time(uint64_t unix_ms);

json_t *describe_event(const Tcm__Event *event);

/* {"value", "text", "source", "overridden_sources"} */
json_t *describe_tunable(const Tcm__Tunable *tunable);

/* Asks tcmd for every process that the caller may see. Returns as client_call does, with
 * {"processes": [...], "host": {...}} in *listing. */
int describe_all(struct client *client, json_t **listing);

/* Likewise for the events of that process, or for all if `pid` is 0. */
int describe_events(struct client *client, uint32_t pid, json_t **events);

/* The heading for the column "place" of these rows. */
const char *describe_place_heading(const json_t *rows);
