/* The background thread by itself, and a tour of all that the agent does. */
#include "tests/e2e/host/field.h"

#include "libclient/os/complain.h"
#include "libclient/os/thread.h"

#include <malloc.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>

static void abort_with_descriptors(bool is_isolated)
{
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        CHECK(is_isolated && open("/dev/null", O_WRONLY) == fd);
    os_abort("a finding", (void *)16);
}

CASE(aborts)
{
    struct rlimit no_core = {0};
    setrlimit(RLIMIT_CORE, &no_core);
    CHECK(os_thread_start(&(struct os_thread_work){"test", abort_with_descriptors, NULL}) == 0);
    pause();
}

CASE(does_everything)
{
    bool is_preloaded = getenv("LD_PRELOAD");
    setenv("FIELD_AGENT", "connects", 1);
    churn(20 * MIB);
    if (is_preloaded)
        wait_for_agent();
    malloc_trim(0);
    CHECK(prctl(PR_SET_KEEPCAPS, 1) == 0 && unshare(0) == 0);
    /* The test's own calls, so that they show without libtcm too. */
    agent_is_connected();
    usleep(1);
}
