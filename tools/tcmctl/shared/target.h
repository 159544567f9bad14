/* The processes that a command is aimed at: one, by its pid or name, or those that options such as
 * --name pick. */
#pragma once

#include "tools/tcmctl/shared/client.h"
#include "tools/tcmctl/shared/command.h"

#include <jansson.h>

extern const struct command_option target_options[];

struct target {
    uint32_t pid; /* 0 if options pick the processes */
    const char *name_glob;
    const char *unit_glob;
    const char *pod_glob;
    const char *container_glob;
    char **rest; /* the operands that are left */
    size_t rest_count;
};

/* False unless the string is a positive decimal number that can be a pid. */
bool target_parse_pid(const char *string, uint32_t *pid);

/* Returns 0, or prints why not and returns the exit status. */
int target_parse(const struct invocation *invocation, struct target *target);

/* Prints why a call about that process failed with `error`, and returns the exit status. For one
 * that tcmd does not know, it looks for the reason in /proc. */
int target_fail(const struct client *client, uint32_t pid, int error);

/* Adds what became of one process to its entry, given its answer. */
typedef void target_outcome_fn(json_t *entry, const Tcm__Process *answer, const void *context);

struct target_action {
    Tcm__Frame *request;
    target_outcome_fn *add_outcome;
    const void *context;
    void (*render_text)(const json_t *result);
};

/* Sends the request to each process at once, and emits {"processes": [{"pid", "name", outcome}],
 * "failed": [{"pid", "name", "error"}]}. Failures are also printed, and so are an
 * outcome's "warnings". Returns the exit status. */
int target_act(const struct target *target, const struct target_action *action);
