#include "daemon/roles/naming.h"

#include "daemon/host/container_list.h"

enum {
    /* The kubelet makes a container's link just after it has started. Others never get a name. */
    PATIENCE_MS = 3000,
    EAGER_MS = 10000,
    RETRY_MS = 60000,
};

struct reading {
    struct naming *naming;
    struct container_list list;
};

static void read_list(void *data)
{
    struct reading *reading = data;
    container_list_read(&reading->list, "");
}

static bool lacks_name(const struct process *process)
{
    return process->identity.container && !*process->identity.container->names.name;
}

static void give_names(void *data)
{
    CLEANUP(cleanup_free) struct reading *reading = data;
    struct roster *roster = reading->naming->roster;
    reading->naming->job = NULL;
    for (size_t i = 0; i < roster->registry->count; i++) {
        struct process *process = roster->registry->processes[i];
        const struct container_names *names =
            lacks_name(process) ? container_list_find(&reading->list, process->identity.container)
                                : NULL;
        if (names)
            roster_name_container(roster, process, names);
        if (lacks_name(process) && reading->naming->read_ms >= process->contained_ms + PATIENCE_MS)
            process->identity.container->is_nameless = true;
    }
    container_list_free(&reading->list);
}

void naming_look(struct naming *naming, uint64_t now_ms)
{
    const struct registry *registry = naming->roster->registry;
    bool is_due = false;
    for (size_t i = 0; !is_due && i < registry->count; i++)
        is_due = lacks_name(registry->processes[i]) &&
                 (container_awaits_name(registry->processes[i]->identity.container) ||
                  now_ms - registry->processes[i]->contained_ms < EAGER_MS ||
                  now_ms - naming->read_ms >= RETRY_MS);
    if (!is_due || naming->job)
        return;
    struct reading *reading = must(malloc(sizeof *reading));
    *reading = (struct reading){.naming = naming};
    naming->read_ms = now_ms;
    naming->job = job_start(naming->base, read_list, give_names, reading);
}

void naming_free(struct naming *naming)
{
    job_abandon(naming->job);
}
