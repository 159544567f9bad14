#include "tools/tcmctl/profile/capture.h"

#include "common/report.h"

#include <errno.h>

enum {
    /* Twice what a process's 32 MiB of stacks can fill. */
    MAX_PAGE_COUNT = 2048,
    MAX_STACK_COUNT = 1 << 18,
};

static int ask(const struct profiled *process, Tcm__ProfileRequest *request, Tcm__Frame **answer)
{
    if (process->hold_token) {
        MESSAGE_SET(*request, hold_token, process->hold_token);
        MESSAGE_SET(*request, hold_ms, process->hold_ms);
    }
    Tcm__Frame frame = FRAME_OF(PROFILE_REQUEST, profile_request, request);
    MESSAGE_SET(frame, pid, process->pid);
    return client_call(process->client, &frame, TCM__FRAME__BODY_PROFILE, answer);
}

static Tcm__Profile numbers_of(const Tcm__Profile *page)
{
    Tcm__Profile state = *page;
    state.n_stacks = state.n_mappings = 0;
    state.base.n_unknown_fields = 0;
    return state;
}

int capture_state(const struct profiled *process, Tcm__Profile *state)
{
    Tcm__ProfileRequest request = TCM__PROFILE_REQUEST__INIT;
    CLEANUP(client_free_frame) Tcm__Frame *answer = NULL;
    int error = ask(process, &request, &answer);
    if (error == 0)
        *state = numbers_of(answer->profile);
    return error;
}

static int refuse(const struct profiled *process)
{
    return client_explain(
        process->client, -EPROTO,
        "process %u sends a profile that is out of order or has no end; is its libtcm damaged?",
        process->pid);
}

static int add_page(const struct profiled *process, Tcm__ProfileRequest *request,
                    struct capture *capture, const Tcm__Profile **page)
{
    static const Tcm__Profile empty = TCM__PROFILE__INIT;
    *page = &empty;
    if (capture->page_count == MAX_PAGE_COUNT ||
        capture->stacks.count + capture->mappings.count > MAX_STACK_COUNT)
        return refuse(process);
    if (!capture->pages)
        capture->pages = must(calloc(MAX_PAGE_COUNT, sizeof *capture->pages));
    Tcm__Frame **answer = &capture->pages[capture->page_count++];
    int error = ask(process, request, answer);
    if (error == 0)
        *page = (*answer)->profile;
    return error;
}

int capture_stacks(const struct profiled *process, uint64_t first_sequence, struct capture *capture)
{
    Tcm__ProfileRequest request = TCM__PROFILE_REQUEST__INIT;
    MESSAGE_SET(request, after_stack, 0);
    MESSAGE_SET(request, first_sequence, first_sequence);
    const Tcm__Profile *page;
    do {
        int error = add_page(process, &request, capture, &page);
        if (error != 0)
            return error;
        for (size_t i = 0; i < page->n_stacks; i++) {
            if (page->stacks[i]->id <= request.after_stack)
                return refuse(process);
            request.after_stack = page->stacks[i]->id;
            vector_push(capture->stacks, page->stacks[i]);
        }
    } while (page->more);
    capture->state = numbers_of(page);
    return 0;
}

/* An older libtcm answers with none. */
static int add_modules(const struct profiled *process, struct capture *capture)
{
    Tcm__ProfileRequest request = TCM__PROFILE_REQUEST__INIT;
    const Tcm__Profile *page;
    do {
        MESSAGE_SET(request, first_module, (uint32_t)capture->mappings.count);
        int error = add_page(process, &request, capture, &page);
        if (error != 0)
            return error;
        for (size_t i = 0; i < page->n_mappings; i++)
            if (page->mappings[i]->has_bias)
                vector_push(capture->mappings, page->mappings[i]);
    } while (page->more);
    return 0;
}

static int by_start(const void *left, const void *right)
{
    return COMPARE((*(Tcm__Mapping *const *)left)->start, (*(Tcm__Mapping *const *)right)->start);
}

/* Where two overlap, the module stays: it was there when the samples were taken. */
static void order_mappings(struct capture *capture)
{
    vector_sort(capture->mappings, by_start);
    Tcm__Mapping **mappings = capture->mappings.items;
    size_t kept_count = 0;
    for (size_t i = 0; i < capture->mappings.count; i++) {
        const Tcm__Mapping *last = kept_count ? mappings[kept_count - 1] : NULL;
        if (!last || last->end <= mappings[i]->start)
            mappings[kept_count++] = mappings[i];
        else if (!last->has_bias && mappings[i]->has_bias)
            mappings[kept_count - 1] = mappings[i];
    }
    capture->mappings.count = kept_count;
}

static int add_maps_lines(const struct profiled *process, struct capture *capture)
{
    Tcm__ProfileRequest request = TCM__PROFILE_REQUEST__INIT;
    MESSAGE_SET(request, after_address, 0);
    const Tcm__Profile *page;
    do {
        int error = add_page(process, &request, capture, &page);
        if (error != 0)
            return error;
        for (size_t i = 0; i < page->n_mappings; i++) {
            if (page->mappings[i]->start <= request.after_address)
                return refuse(process);
            request.after_address = page->mappings[i]->start;
            vector_push(capture->mappings, page->mappings[i]);
        }
    } while (page->more);
    return 0;
}

int capture_mappings(const struct profiled *process, struct capture *capture)
{
    int error = add_modules(process, capture) ?: add_maps_lines(process, capture);
    order_mappings(capture);
    return error;
}

void capture_borrow(struct capture *capture, const Tcm__Profile *profile)
{
    capture->state = numbers_of(profile);
    for (size_t i = 0; i < profile->n_stacks; i++)
        vector_push(capture->stacks, profile->stacks[i]);
    for (size_t i = 0; i < profile->n_mappings; i++)
        if (profile->mappings[i]->start < profile->mappings[i]->end)
            vector_push(capture->mappings, profile->mappings[i]);
    order_mappings(capture);
}

/* A total that has fallen was started afresh in between. */
static uint64_t growth(uint64_t now, uint64_t before)
{
    return now >= before ? now - before : now;
}

void capture_subtract(struct capture *capture, const struct capture *earlier)
{
    Tcm__Profile *state = &capture->state;
    state->next_sequence = growth(state->next_sequence, earlier->state.next_sequence);
    state->dropped_count = growth(state->dropped_count, earlier->state.dropped_count);
    state->stackless_count = growth(state->stackless_count, earlier->state.stackless_count);
    for (size_t i = 0, j = 0; i < capture->stacks.count; i++) {
        Tcm__Stack *stack = capture->stacks.items[i];
        while (j < earlier->stacks.count && earlier->stacks.items[j]->id < stack->id)
            j++;
        if (j == earlier->stacks.count || earlier->stacks.items[j]->id != stack->id)
            continue;
        const Tcm__Stack *before = earlier->stacks.items[j];
        stack->allocated_objects = growth(stack->allocated_objects, before->allocated_objects);
        stack->allocated_bytes = growth(stack->allocated_bytes, before->allocated_bytes);
    }
}

void capture_free(struct capture *capture)
{
    for (size_t i = 0; i < capture->page_count; i++)
        client_free_frame(&capture->pages[i]);
    free(capture->pages);
    free(capture->stacks.items);
    free(capture->mappings.items);
    *capture = (struct capture){0};
}
