/* A whole tcmd, reading a window that begins sound and is then written over, while a tcmctl asks
 * about its process. An input is a series of steps: a byte that says what happens, one that says
 * where, one of length, and that many bytes. tcmd must write only its own parts of the window, send
 * only frames that can be decoded, and keep nothing once the window has gone. */
#include "daemon/daemon.h"
#include "proto/window.h"
#include "tests/fuzz/daemon/pass_time.h"
#include "tests/fuzz/fuzz.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>

enum step {
    /* Each writes the bytes, so many words into its part. */
    WRITES_START,
    WRITES_SETTINGS,
    WRITES_ORDERS,
    WRITES_CLASSES,
    WRITES_THREADS,

    OFFERS, /* a new window, with all that has been written so far */
    OBEYS,
    AGENT_COMES_OR_GOES,
    TCMCTL_SETS,
    TCMCTL_ASKS,
    TIME_PASSES,
    STEP_COUNT
};

enum {
    STEP_HEADER_BYTES = 3,
    /* A step costs up to a millisecond. */
    MAX_STEP_COUNT = 32
};

static struct daemon *tcmd;
static struct window written; /* by the process */
static struct window *window;
static int control_fd;
static int agent_fd = -1;

static void run_tcmd(void)
{
    event_base_loop(tcmd->base, EVLOOP_NONBLOCK);
}

static void send_frame(int fd, Tcm__Frame frame)
{
    uint8_t packed[1024];
    MESSAGE_SET(frame, request_id, 1);
    MESSAGE_SET(frame, pid, (uint32_t)getpid());
    ssize_t length = framing_pack(&frame, packed, sizeof packed);
    FUZZ_CHECK(length > 0 && send(fd, packed, (size_t)length, 0) == length);
}

static int connect_to_tcmd(void)
{
    int pair[2];
    FUZZ_CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair) == 0);
    peer_accept(&tcmd->peers, pair[1]);
    return pair[0];
}

static int connect_as(Tcm__Role role)
{
    int fd = connect_to_tcmd();
    Tcm__Hello hello = framing_hello(role);
    send_frame(fd, FRAME_OF(HELLO, hello, &hello));
    return fd;
}

static void make_sound(void)
{
    written = (struct window){.header = {WINDOW_MAGIC, WINDOW_VERSION, WINDOW_OLDEST_READER, "test",
                                         STAT_COUNT, TUNABLE_COUNT}};
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        const struct tunable_spec *spec = &tunable_specs[id];
        struct window_tunable *row = &written.settings.tunables[id];
        *row = (struct window_tunable){"", spec->least, spec->most, {spec->default_value}, 1};
        copy_string(row->name, sizeof row->name, spec->name);
    }
}

static void unmap(void)
{
    if (window)
        munmap(window, WINDOW_BYTES);
    window = NULL;
}

static void offer(void)
{
    unmap();
    int fd = memfd_create("window", MFD_ALLOW_SEALING);
    FUZZ_CHECK(write(fd, &written, WINDOW_BYTES) == WINDOW_BYTES &&
               fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW) == 0);
    window = mmap(NULL, WINDOW_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    FUZZ_CHECK(window != MAP_FAILED);

    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof fd)] = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){WINDOW_OFFER, strlen(WINDOW_OFFER)},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    struct cmsghdr *header = CMSG_FIRSTHDR(&message);
    *header = (struct cmsghdr){CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS};
    memcpy(CMSG_DATA(header), &fd, sizeof fd);
    int link_fd = connect_to_tcmd();
    FUZZ_CHECK(sendmsg(link_fd, &message, 0) > 0);
    close(link_fd);
    close(fd);
    run_tcmd();
    windows_admit_now(&tcmd->windows, (uint32_t)getpid());
}

static void write_at(size_t offset, const void *bytes, size_t length)
{
    offset = MIN(offset, WINDOW_BYTES);
    length = MIN(length, WINDOW_BYTES - offset);
    memcpy((char *)&written + offset, bytes, length);
    if (window)
        memcpy((char *)window + offset, bytes, length);
}

static void obey(void)
{
    write_at(offsetof(struct window, settings_sequence),
             &(uint64_t){(written.settings_sequence | 1) + 1}, sizeof(uint64_t));
    write_at(offsetof(struct window, settings.obeyed_sequence),
             &(uint64_t){window ? window->orders_sequence : 0}, sizeof(uint64_t));
}

static void set(uint8_t choice, const uint8_t *bytes, size_t length)
{
    Tcm__Setting setting = TCM__SETTING__INIT;
    size_t id = choice % 16;
    setting.name = id < TUNABLE_COUNT ? (char *)tunable_specs[id].name : "newer";
    setting.has_value = length > 0;
    memcpy(&setting.value, bytes, MIN(length, sizeof setting.value));
    Tcm__Apply apply = TCM__APPLY__INIT;
    apply.settings = (Tcm__Setting *[]){&setting};
    apply.n_settings = 1;
    MESSAGE_SET(apply, source, SOURCE_OPERATOR);
    MESSAGE_SET(apply, replace, choice >> 4 & 1);
    MESSAGE_SET(apply, skip_invalid, choice >> 5 & 1);
    send_frame(control_fd, FRAME_OF(APPLY, apply, &apply));
}

static void ask(uint8_t choice)
{
    Tcm__ReportRequest report = TCM__REPORT_REQUEST__INIT;
    MESSAGE_SET(report, size_classes, choice >> 4 & 1);
    MESSAGE_SET(report, threads, choice >> 5 & 1);
    Tcm__ProfileRequest profile = TCM__PROFILE_REQUEST__INIT;
    profile.has_hold_token = choice >> 4 & 1;
    MESSAGE_SET(profile, hold_ms, choice >> 5);
    Tcm__Release release = TCM__RELEASE__INIT;
    Tcm__ListRequest list = TCM__LIST_REQUEST__INIT;
    Tcm__Frame frames[] = {
        FRAME_OF(REPORT_REQUEST, report_request, &report),
        FRAME_OF(PROFILE_REQUEST, profile_request, &profile),
        FRAME_OF(RELEASE, release, &release),
        FRAME_OF(LIST_REQUEST, list_request, &list),
    };
    send_frame(control_fd, frames[choice % ARRAY_LENGTH(frames)]);
}

static void take_step(enum step step, uint8_t where, const uint8_t *bytes, size_t length)
{
    static const size_t parts[] = {
        [WRITES_START] = 0,
        [WRITES_SETTINGS] = offsetof(struct window, settings),
        [WRITES_ORDERS] = offsetof(struct window, orders),
        [WRITES_CLASSES] = offsetof(struct window, details.classes),
        [WRITES_THREADS] = offsetof(struct window, details.threads),
    };
    if (step < ARRAY_LENGTH(parts))
        write_at(parts[step] + where * sizeof(uint64_t), bytes, length);
    else if (step == OFFERS)
        offer();
    else if (step == OBEYS)
        obey();
    else if (step == AGENT_COMES_OR_GOES && agent_fd < 0)
        agent_fd = connect_as(TCM__ROLE__ROLE_AGENT);
    else if (step == AGENT_COMES_OR_GOES)
        close(take_fd(&agent_fd));
    else if (step == TCMCTL_SETS)
        set(where, bytes, length);
    else if (step == TCMCTL_ASKS)
        ask(where);
    else
        pass_time(tcmd);
}

static void check_answers(void)
{
    static uint8_t body[FRAMING_MAX_BYTES];
    uint8_t header[FRAMING_HEADER_BYTES];
    while (recv(control_fd, header, sizeof header, 0) > 0) {
        ssize_t length = framing_body_bytes(header, sizeof body);
        FUZZ_CHECK(length > 0 && recv(control_fd, body, (size_t)length, 0) == length);
        Tcm__Frame *frame = tcm__frame__unpack(NULL, (size_t)length, body);
        FUZZ_CHECK(frame && frame->reply_to == 1);
        tcm__frame__free_unpacked(frame, NULL);
    }
}

static void check_window(void)
{
    written.orders_sequence = window->orders_sequence;
    written.attended_ms = window->attended_ms;
    written.orders = window->orders;
    FUZZ_CHECK(memcmp((const char *)&written, (const char *)window, WINDOW_BYTES) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!tcmd) {
        signal(SIGPIPE, SIG_IGN);
        tcmd = daemon_new(1024);
    }
    make_sound();
    offer();
    control_fd = connect_as(TCM__ROLE__ROLE_CONTROL);
    for (size_t at = 0, count = 0; at + STEP_HEADER_BYTES <= size && count < MAX_STEP_COUNT;
         count++) {
        size_t length = MIN(data[at + 2], size - at - STEP_HEADER_BYTES);
        take_step(data[at] % STEP_COUNT, data[at + 1], data + at + STEP_HEADER_BYTES, length);
        run_tcmd();
        check_answers();
        if (window)
            check_window();
        at += STEP_HEADER_BYTES + length;
    }

    unmap();
    close(control_fd);
    cleanup_close(&agent_fd);
    agent_fd = -1;
    while (!LIST_EMPTY(&tcmd->peers.all))
        event_base_loop(tcmd->base, EVLOOP_ONCE);
    windows_look(&tcmd->windows, monotonic_ms());
    run_tcmd();
    FUZZ_CHECK(tcmd->registry.count == 0 && tcmd->access.connection_count == 0);
    FUZZ_CHECK(access_account(&tcmd->access, geteuid(), getpid())->window_count == 0);
    return 0;
}
