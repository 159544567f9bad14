/* A kernel that behaves otherwise. The program's own seccomp filter hands it each release, and is
 * installed past libtcm, which would otherwise stop releasing. */
#include "tests/e2e/host/field.h"

#include "libclient/os/syscall.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>

static _Atomic int listener = -1;
static void (*on_release)(uintptr_t start, size_t bytes);
static atomic_int release_count;

static void *supervise(void *unused)
{
    WAIT_UNTIL(listener >= 0);
    for (;;) {
        struct seccomp_notif call = {0};
        if (ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call) != 0)
            continue;
        on_release(call.data.args[0], call.data.args[1]);
        release_count++;
        ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND,
              &(struct seccomp_notif_resp){call.id, .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE});
    }
    return unused;
}

static void watch_releases(void (*watcher)(uintptr_t, size_t))
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_madvise, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, MADV_DONTNEED, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {LENGTH(steps), steps};
    on_release = watcher;
    start_thread(supervise, NULL);
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    listener = (int)os_syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
                               SECCOMP_FILTER_FLAG_NEW_LISTENER, &filter);
    CHECK(listener >= 0);
}

/* gperftools has no malloc_trim, and releases as it frees. */
static void free_and_release(void *list)
{
    free_all(list);
    malloc_trim(0);
    CHECK(release_count > 0);
}

static _Atomic(void *) releasers_block;

static void use_heap_meanwhile(uintptr_t start, size_t bytes)
{
    (void)start;
    (void)bytes;
    free(atomic_exchange(&releasers_block, NULL));
    churn(MIB);
}

CASE(heap_is_usable_while_pages_are_released)
{
    wait_for_agent();
    void *list = allocate_all(64 * MIB, 512 * KIB);
    releasers_block = malloc(MIB);
    watch_releases(use_heap_meanwhile);
    free_and_release(list);
}

static int page_bytes;

int getpagesize(void)
{
    return page_bytes ? page_bytes : (int)sysconf(_SC_PAGESIZE);
}

static void check_whole_pages(uintptr_t start, size_t bytes)
{
    CHECK(start % (size_t)page_bytes == 0 && bytes % (size_t)page_bytes == 0);
}

/* Such a kernel rounds the length up, and would take a neighbour's data. */
CASE(pages_of_64_kib)
{
    static char *blocks[200];
    page_bytes = 64 * KIB;
    wait_for_agent();
    watch_releases(check_whole_pages);
    for (size_t i = 0; i < LENGTH(blocks); i++)
        blocks[i] = memset(malloc(20 * KIB + i * 3000), 1, 20 * KIB + i * 3000);
    for (size_t i = 0; i < LENGTH(blocks); i += 2)
        free(blocks[i]);
    free_and_release(NULL);
    for (size_t i = 1; i < LENGTH(blocks); i += 2)
        CHECK(is_filled(blocks[i], 1, 20 * KIB + i * 3000));
}
