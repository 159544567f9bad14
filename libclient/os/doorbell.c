#include "libclient/os/doorbell.h"

#include "libclient/os/futex.h"
#include "libclient/os/process.h"

#include <poll.h>
#include <signal.h>
#include <sys/signalfd.h>

enum {
    BELL_SIGNAL = __SIGRTMIN
};

static _Atomic uint32_t has_rung;
/* Set only around ppoll, since signals that nobody reads would pile up. Whoever stores to one of
 * these two then loads the other, so that no ring is lost. */
static _Atomic int listener_id;
/* Open only once the signal is blocked; before that, it would end the process. */
static long signal_fd = -1;

void doorbell_reset(void)
{
    listener_id = 0;
    signal_fd = -1;
}

void doorbell_ring(void)
{
    has_rung = true;
    futex_wake(&has_rung);
    int thread_id = listener_id;
    if (thread_id)
        os_syscall(SYS_tgkill, os_process_id(), thread_id, BELL_SIGNAL);
}

void doorbell_wait(int64_t timeout_ms)
{
    if (timeout_ms > 0)
        futex_wait_for(&has_rung, false, timeout_ms * 1000);
    has_rung = false;
}

static bool listen_for_signal(void)
{
    /* Not through libc, which refuses to block its own signals. */
    uint64_t signals = 1ULL << (BELL_SIGNAL - 1);
    if (os_syscall(SYS_rt_sigprocmask, SIG_BLOCK, &signals, NULL, sizeof signals) < 0)
        return false;
    signal_fd = os_syscall(SYS_signalfd4, -1, &signals, sizeof signals, SFD_NONBLOCK | SFD_CLOEXEC);
    return signal_fd >= 0;
}

bool doorbell_wait_with(int fd, bool to_write, int64_t timeout_ms)
{
    if (signal_fd < 0 && !listen_for_signal())
        return false;
    struct pollfd watched[] = {{.fd = (int)signal_fd, .events = POLLIN},
                               {.fd = fd, .events = to_write ? POLLOUT : POLLIN}};
    struct timespec timeout = {timeout_ms / 1000, timeout_ms % 1000 * 1000000};
    listener_id = os_thread_id();
    long result = timeout_ms > 0 && !has_rung ? os_syscall(SYS_ppoll, watched, 2, &timeout) : 0;
    listener_id = 0;
    if (watched[0].revents) {
        struct signalfd_siginfo unread;
        os_syscall(SYS_read, signal_fd, &unread, sizeof unread);
    }
    has_rung = false;
    return result >= 0 || result == -EINTR;
}
