#include "daemon/base/hurry.h"

#include "common/basics.h"

#include <errno.h>
#include <signal.h>
#include <sys/syscall.h>
#include <time.h>

enum {
    /* One alarm serves all the regions that begin before it rings, so most make no system call. */
    FIRST_ALARM_NS = 10000000,
    NEXT_ALARM_NS = 100000,
    /* After two alarms in a row have found us inside, this many regions get the short one from the
     * start. */
    WARY_COUNT = 1000,
};

static timer_t alarm_clock;
static volatile sig_atomic_t is_inside, is_armed, ring_count, wary_count;

static void arm(long delay_ns)
{
    is_armed = true;
    timer_settime(alarm_clock, 0, &(struct itimerspec){.it_value.tv_nsec = delay_ns}, NULL);
}

static void on_alarm(int number)
{
    (void)number;
    int saved_errno = errno;
    is_armed = false;
    ring_count = is_inside ? ring_count + 1 : 0;
    if (ring_count > 1)
        wary_count = WARY_COUNT;
    if (is_inside)
        arm(NEXT_ALARM_NS);
    errno = saved_errno;
}

static bool make_alarm_clock(void)
{
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm, .sa_flags = SA_RESTART}, NULL);
    struct sigevent notice = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGALRM};
    notice._sigev_un._tid = (pid_t)syscall(SYS_gettid); /* older headers have no name for it */
    return timer_create(CLOCK_MONOTONIC, &notice, &alarm_clock) == 0;
}

void hurry_begin(void)
{
    static bool has_clock;
    has_clock = has_clock || make_alarm_clock();
    is_inside = true;
    if (has_clock && !is_armed)
        arm(wary_count > 0 ? NEXT_ALARM_NS : FIRST_ALARM_NS);
    wary_count -= wary_count > 0;
}

void hurry_end(void)
{
    is_inside = false;
}

void hurry_close(int fd)
{
    hurry_begin();
    close(fd);
    hurry_end();
}
