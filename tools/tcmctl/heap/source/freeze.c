#include "tools/tcmctl/heap/source/freeze.h"

#include "common/proc.h"

#include <elf.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/ptrace.h>
#include <sys/uio.h>
#include <sys/wait.h>

enum {
    /* A thread that takes longer sleeps in the kernel, where it leaves the heap alone. */
    MAX_WAIT_MS = 1000,
    POLL_US = 50,
    MAX_VECTOR_STATE_BYTES = 16384,
};

struct tracee {
    pid_t id;
    bool has_stopped;
    int signal; /* that it was about to take, or 0 */
};

struct freeze {
    struct image *image;
    freeze_work_fn *work;
    void *context;
    int result;
    VECTOR(struct tracee) tracees;
    struct word_map seen;
};

static int seize(struct freeze *freeze, uint32_t id)
{
    if (ptrace(PTRACE_SEIZE, id, NULL, NULL) == 0) {
        ptrace(PTRACE_INTERRUPT, id, NULL, NULL);
        vector_push(freeze->tracees, (struct tracee){.id = (pid_t)id});
        return 0;
    }
    int error = errno;
    if (error == ESRCH || proc_thread_has_ended(id))
        return 0;
    struct image *image = freeze->image;
    uint64_t tracer = proc_status_number(id, "TracerPid:");
    if (tracer)
        return image_fail(image,
                          "%s is being traced by process %u; detach that, or have it write a core "
                          "dump",
                          image->title, (unsigned)tracer);
    return image_fail_to_read(image, error);
}

/* WNOWAIT leaves a pending signal with the kernel, which delivers it should we die. */
static void await_stop(struct tracee *tracee, uint64_t deadline_ms)
{
    siginfo_t report = {0};
    while (waitid(P_PID, (id_t)tracee->id, &report,
                  WSTOPPED | WEXITED | WNOHANG | WNOWAIT | __WALL) == 0 &&
           report.si_pid == 0 && monotonic_ms() < deadline_ms)
        usleep(POLL_US);
    tracee->has_stopped = report.si_pid != 0 && report.si_code == CLD_TRAPPED;
    if (tracee->has_stopped && report.si_status >> 8 == 0)
        tracee->signal = report.si_status;
}

/* A thread may start another before it stops, so the list is read until it has nothing new. */
static int stop_all(struct freeze *freeze)
{
    uint64_t deadline_ms = monotonic_ms() + MAX_WAIT_MS;
    for (size_t seen_count = SIZE_MAX; seen_count != freeze->seen.count;) {
        seen_count = freeze->seen.count;
        size_t first_new = freeze->tracees.count, id_count;
        CLEANUP(cleanup_free) uint32_t *ids = proc_thread_ids(freeze->image->pid, &id_count);
        int error = 0;
        for (size_t i = 0; error == 0 && i < id_count; i++)
            if (word_map_add(&freeze->seen, ids[i]))
                error = seize(freeze, ids[i]);
        for (size_t i = first_new; i < freeze->tracees.count; i++)
            await_stop(&freeze->tracees.items[i], deadline_ms);
        if (error < 0)
            return error;
    }
    return 0;
}

static size_t read_registers(pid_t id, uintptr_t set, void *buffer, size_t capacity)
{
    struct iovec vector = {buffer, capacity};
    return ptrace(PTRACE_GETREGSET, id, set, &vector) == 0 ? vector.iov_len : 0;
}

static void add_thread(struct image *image, const struct tracee *tracee)
{
    struct image_thread thread = {.id = (uint32_t)tracee->id};
    if (read_registers(tracee->id, NT_PRSTATUS, thread.registers, sizeof thread.registers) == 0) {
        if (!proc_thread_has_ended(thread.id))
            image_warn(image, "thread %u is stuck in the kernel, so its registers were not read",
                       thread.id);
        return;
    }
    uint64_t state[MAX_VECTOR_STATE_BYTES / WORD_BYTES];
    size_t bytes = read_registers(tracee->id, NT_X86_XSTATE, state, sizeof state);
    if (bytes == 0)
        bytes = read_registers(tracee->id, NT_FPREGSET, state, sizeof state);
    thread.vector_word_count = bytes / WORD_BYTES;
    thread.vector_words = memcpy(array_new(bytes, 1), state, bytes);
    vector_push(image->threads, thread);
    image->live_thread_id = image->threads.items[0].id;
}

static void *trace(void *argument)
{
    struct freeze *freeze = argument;
    if ((freeze->result = stop_all(freeze)) == 0) {
        vector_for_each(tracee, freeze->tracees)
            add_thread(freeze->image, tracee);
        freeze->result = freeze->work(freeze->image, freeze->context);
    }
    vector_for_each(tracee, freeze->tracees)
        if (tracee->has_stopped)
            ptrace(PTRACE_DETACH, tracee->id, NULL, (uintptr_t)tracee->signal);
    return NULL;
}

int freeze_during(struct image *image, freeze_work_fn *work, void *context)
{
    /* Ctrl-Z would suspend us with the process in our hands. */
    sigset_t suspending, before;
    sigemptyset(&suspending);
    sigaddset(&suspending, SIGTSTP);
    sigaddset(&suspending, SIGTTIN);
    sigaddset(&suspending, SIGTTOU);
    pthread_sigmask(SIG_BLOCK, &suspending, &before);

    struct freeze freeze = {.image = image, .work = work, .context = context};
    uint64_t start_ms = monotonic_ms();
    pthread_t tracer;
    int error = pthread_create(&tracer, NULL, trace, &freeze);
    if (error == 0)
        pthread_join(tracer, NULL);
    image->stopped_ms = monotonic_ms() - start_ms;
    image->taken_at_ms = unix_time_ms();
    pthread_sigmask(SIG_SETMASK, &before, NULL);

    vector_for_each(thread, image->threads)
        proc_status_text(thread->id, "Name:", thread->name, sizeof thread->name);
    free(freeze.tracees.items);
    word_map_free(&freeze.seen);
    return error ? image_fail(image, "cannot start a thread: %s", strerror(error)) : freeze.result;
}
