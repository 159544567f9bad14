/* Reads the host's policy again, in a job, since the file may lie on a slow file system. It does so
 * when asked, and by itself in two cases: when a link to the policy leads somewhere new, which is
 * how a ConfigMap changes, and while tcmd has no policy because the file had errors at its start.
 */
#pragma once

#include "daemon/steering/rules.h"

struct reloader {
    struct event_base *base;
    struct rules *rules;
    const char *path;           /* or NULL, for the default */
    void (*on_done)(bool took); /* of each reload */

    struct event *timer;
    struct job *job;
    bool is_asked;
    char *links;     /* as policy_links gave them */
    char *candidate; /* the last policy that was found without errors, while there is none */
};

/* `links` is what policy_links gave before the policy in force was read. */
void reloader_start(struct reloader *reloader, const char *links);
void reloader_ask(struct reloader *reloader);
void reloader_stop(struct reloader *reloader);
