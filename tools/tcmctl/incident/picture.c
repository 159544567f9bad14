#include "tools/tcmctl/incident/picture.h"

#include "common/incident.h"
#include "common/report.h"
#include "tools/tcmctl/profile/summary.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

static void take_message(struct picture *picture, Tcm__Picture *message)
{
    picture->message = message;
    if (message->profile)
        capture_borrow(&picture->capture, message->profile);
}

static int fetch(struct picture *picture, struct client *client, Tcm__Frame *request)
{
    void *message;
    int error = client_fetch(client, request, &tcm__picture__descriptor, &picture->arena, &message);
    if (error < 0)
        return error;
    take_message(picture, message);
    return picture->message->process
               ? 0
               : client_explain(client, -EPROTO, "tcmd's answer has no process");
}

int picture_fetch_glance(struct picture *picture, struct client *client, uint32_t pid)
{
    Tcm__PictureRequest wanted = TCM__PICTURE_REQUEST__INIT;
    Tcm__Frame request = FRAME_OF(PICTURE_REQUEST, picture_request, &wanted);
    MESSAGE_SET(request, pid, pid);
    picture->living_pid = pid;
    return fetch(picture, client, &request);
}

int picture_fetch_process(struct picture *picture, struct client *client, uint32_t pid)
{
    Tcm__ReportRequest wanted = TCM__REPORT_REQUEST__INIT;
    MESSAGE_SET(wanted, size_classes, true);
    Tcm__Frame request = FRAME_OF(REPORT_REQUEST, report_request, &wanted);
    MESSAGE_SET(request, pid, pid);
    CLEANUP(client_free_frame) Tcm__Frame *answer = NULL;
    /* A process that is stopped or stuck gives no answer, and then its picture must do. */
    bool has_answered = client_call(client, &request, TCM__FRAME__BODY_PROCESS, &answer) == 0;
    int error = picture_fetch_glance(picture, client, pid);
    if (error < 0 || !has_answered)
        return error;
    picture->message->process = arena_copy(&picture->arena, &answer->process->base);
    struct profiled process = {.client = client, .pid = pid};
    if (!picture->message->profile && (capture_stacks(&process, 0, &picture->capture) < 0 ||
                                       capture_mappings(&process, &picture->capture) < 0))
        capture_free(&picture->capture);
    return 0;
}

static int read_file(struct picture *picture, struct client *client, const char *path)
{
    CLEANUP(cleanup_close) int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return client_explain(
            client, -EINVAL,
            "'%s' is neither an incident's id nor a file that can be opened (%s); "
            "'tcmctl incidents' lists the ids",
            path, strerror(errno));
    Tcm__StoredPicture *stored;
    const char *fault = incident_file_read(fd, &picture->arena, &stored);
    if (fault)
        return client_explain(client, -EINVAL, "cannot read %s: %s", path, fault);
    take_message(picture, stored->picture);
    return 0;
}

int picture_fetch_incident(struct picture *picture, struct client *client, const char *source)
{
    if (!*source || source[strspn(source, "0123456789")] != '\0')
        return read_file(picture, client, source);
    Tcm__PictureRequest wanted = TCM__PICTURE_REQUEST__INIT;
    MESSAGE_SET(wanted, incident_id, strtoull(source, NULL, 10));
    int error = fetch(picture, client, &FRAME_OF(PICTURE_REQUEST, picture_request, &wanted));
    return error < 0 || picture->message->incident
               ? error
               : client_explain(client, -EPROTO, "tcmd's answer has no incident");
}

void picture_resolve(struct picture *picture, const char *sysroot)
{
    const Tcm__Process *process = picture->message->process;
    const Tcm__Incident *incident = picture->message->incident;
    picture->profile = (struct profile){
        .capture = &picture->capture,
        .names = {sysroot, .former_pid = process->pid, .former_uid = process->uid},
        .moment = !incident                    ? NULL
                  : incident->has_failed_bytes ? "when the allocation failed"
                                               : "at the incident",
    };
    profile_resolve(&picture->profile, picture->living_pid);
    picture->summary = summary_make(&picture->profile, process->pid, process->name ?: "?");
}

int picture_list_incidents(struct client *client, struct arena *arena, Tcm__IncidentList **list)
{
    Tcm__IncidentsRequest wanted = TCM__INCIDENTS_REQUEST__INIT;
    void *message = NULL;
    int error = client_fetch(client, &FRAME_OF(INCIDENTS_REQUEST, incidents_request, &wanted),
                             &tcm__incident_list__descriptor, arena, &message);
    *list = message;
    return error;
}

void picture_free(struct picture *picture)
{
    json_decref(picture->summary);
    profile_free(&picture->profile);
    capture_free(&picture->capture);
    arena_free(&picture->arena);
}
