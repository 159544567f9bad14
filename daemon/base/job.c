#include "daemon/base/job.h"

#include "common/basics.h"

#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/eventfd.h>

struct job {
    void (*work)(void *data);
    void (*finish)(void *data);
    void *data;
    int ended_fd;
    struct event *ended;
    pthread_t thread;
    bool has_thread;
};

static void *run(void *context)
{
    const struct job *job = context;
    job->work(job->data);
    eventfd_write(job->ended_fd, 1);
    return NULL;
}

static void on_ended(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct job job = *(struct job *)context;
    if (job.has_thread)
        pthread_join(job.thread, NULL);
    event_free(job.ended);
    cleanup_close(&job.ended_fd);
    free(context);
    job.finish(job.data);
}

struct job *job_start(struct event_base *base, void (*work)(void *data), void (*finish)(void *data),
                      void *data)
{
    struct job *job = must(malloc(sizeof *job));
    *job = (struct job){work, finish, data, .ended_fd = eventfd(0, EFD_CLOEXEC)};
    job->ended = must(event_new(base, job->ended_fd, EV_READ, on_ended, job));

    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    job->has_thread = job->ended_fd >= 0 && pthread_create(&job->thread, NULL, run, job) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (job->has_thread) {
        event_add(job->ended, NULL);
    } else {
        /* To risk a wait is better than to leave the work undone. */
        work(data);
        event_active(job->ended, EV_READ, 0);
    }
    return job;
}

void job_await(struct job *job, int patience_ms)
{
    if (!job->has_thread || poll(&(struct pollfd){job->ended_fd, POLLIN, 0}, 1, patience_ms) == 1)
        on_ended(-1, 0, job);
}

void job_abandon(struct job *job)
{
    if (!job)
        return;
    event_free(job->ended);
    if (job->has_thread)
        pthread_detach(job->thread);
}
