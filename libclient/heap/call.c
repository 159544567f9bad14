#include "libclient/heap/call.h"

#include "libclient/os/process.h"

enum {
    /* How long a call waits for a fork that has locked the heap. */
    CALL_PATIENCE_MS = 40,
    /* How long a fork waits for a call. After that, only the heap's own locks hold the two apart.
     */
    FORK_PATIENCE_MS = 1000,
    FORK_POLL_US = 50,
};

_Atomic uint32_t call_door;
/* When the waiting calls give up. 0 while the fork still waits for calls itself. */
static _Atomic int64_t overdue_ms;
/* So that opening the door needs no system call, which a new filter might forbid. */
static _Atomic unsigned sleeper_count;

static void sleep_at_door(uint32_t door, int64_t timeout_ms)
{
    sleeper_count++;
    os_wait_on(&call_door, door, timeout_ms * 1000);
    sleeper_count--;
}

bool call_wait_at_door(struct call *call)
{
    struct thread_cache *cache = call->counted_in;
    /* The forking thread may allocate, and so may one that the fork is waiting for. */
    bool is_awaited = cache && cache == this_thread.cache && load_relaxed(cache->call_count) > 1;
    if (call_door != CALL_DOOR_SHUT_FOR_EVER && (lock_solo || !cache || is_awaited))
        return true;
    do {
        call_end(*call);
        for (uint32_t door; (door = call_door) != CALL_DOOR_OPEN;) {
            int64_t limit_ms = overdue_ms;
            if (door == CALL_DOOR_SHUT_FOR_EVER || (limit_ms && os_now_ms() >= limit_ms))
                return false;
            sleep_at_door(door, CALL_PATIENCE_MS / 4);
        }
        if (cache)
            cache->call_count++;
    } while (call_door != CALL_DOOR_OPEN);
    return true;
}

void call_shut_door(void)
{
    for (uint32_t door = CALL_DOOR_OPEN;
         !atomic_compare_exchange_strong(&call_door, &door, CALL_DOOR_SHUT); door = CALL_DOOR_OPEN)
        sleep_at_door(door, FORK_PATIENCE_MS);
    int64_t deadline_ms = os_now_ms() + FORK_PATIENCE_MS;
    while (cache_registry_others_are_calling() && os_now_ms() < deadline_ms)
        os_wait_on(&call_door, CALL_DOOR_SHUT, FORK_POLL_US);
    overdue_ms = os_now_ms() + CALL_PATIENCE_MS;
}

void call_open_door(bool in_child)
{
    overdue_ms = 0;
    call_door = CALL_DOOR_OPEN;
    if (in_child)
        sleeper_count = 0;
    else if (sleeper_count > 0)
        os_wake_all(&call_door);
}

void call_abandon_heap(void)
{
    call_door = CALL_DOOR_SHUT_FOR_EVER;
    cache_registry_diversions = ~0U;
    cache_registry_shut_fast_paths();
    lock_solo = true;
}

bool call_is_unsafe(void)
{
    return lock_is_held() || call_door == CALL_DOOR_SHUT_FOR_EVER;
}
