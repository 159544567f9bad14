#include "common/lookup.h"

#include "common/basics.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <netdb.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

enum {
    MOST_THREADS = 8 /* so that a name server that never answers cannot use up the descriptors */
};

static atomic_uint thread_count;

/* The thread's own, so that it can outlive whoever asked. */
struct question {
    struct lookup_name name;
    int fd;
};

static bool is_host(const char *host)
{
    for (const char *next = host; *next; next++)
        if (!isalnum((unsigned char)*next) && !strchr("-._:%*", *next))
            return false;
    CLEANUP(cleanup_free) char *without_zone = must(strndup(host, strcspn(host, "%")));
    return !strchr(host, ':') || inet_pton(AF_INET6, without_zone, &(struct in6_addr){0}) == 1;
}

bool lookup_parse(const char *text, struct lookup_name *name)
{
    const char *colon = strrchr(text, ':');
    if (!colon || !isdigit((unsigned char)colon[1]))
        return false;
    char *end;
    unsigned long port = strtoul(colon + 1, &end, 10);
    size_t length = (size_t)(colon - text);
    if (length > 2 && *text == '[' && colon[-1] == ']')
        text++, length -= 2;
    if (*end || port < 1 || port > UINT16_MAX || length >= sizeof name->host)
        return false;
    *name = (struct lookup_name){0};
    memcpy(name->host, text, length);
    snprintf(name->port, sizeof name->port, "%lu", port);
    return is_host(name->host);
}

static struct lookup_result find(const struct lookup_name *name, int flags)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV | flags};
    struct addrinfo *found;
    int error = getaddrinfo(name->host, name->port, &hints, &found);
    struct lookup_result result = {.error = error ? gai_strerror(error) : NULL};
    if (error)
        return result;
    for (const struct addrinfo *each = found; each && result.count < LOOKUP_MAX_ADDRESSES;
         each = each->ai_next) {
        struct lookup_address *address = &result.addresses[result.count++];
        memcpy(&address->storage, each->ai_addr, each->ai_addrlen);
        address->length = each->ai_addrlen;
    }
    freeaddrinfo(found);
    return result;
}

static void *answer(void *context)
{
    CLEANUP(cleanup_free) struct question *question = context;
    struct lookup_result result = find(&question->name, 0);
    send(question->fd, &result, sizeof result, MSG_NOSIGNAL);
    close(question->fd);
    thread_count--;
    return NULL;
}

/* Returns the socket on which the result will come, or -1. */
static int ask_thread(const struct lookup_name *name)
{
    int ends[2];
    if (thread_count >= MOST_THREADS ||
        socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) < 0)
        return -1;
    struct question *question = must(malloc(sizeof *question));
    *question = (struct question){*name, ends[1]};
    pthread_t thread;
    thread_count++;
    if (pthread_create(&thread, NULL, answer, question) == 0) {
        pthread_detach(thread);
        return ends[0];
    }
    thread_count--;
    free(question);
    close(ends[0]);
    close(ends[1]);
    return -1;
}

static void on_answered(evutil_socket_t fd, short what, void *context)
{
    (void)what;
    struct lookup *lookup = context;
    struct lookup_result result;
    if (recv(fd, &result, sizeof result, 0) != sizeof result)
        result = (struct lookup_result){.error = gai_strerror(EAI_AGAIN)};
    lookup_cancel(lookup);
    lookup->handler(lookup->context, &result);
}

void lookup_start(struct lookup *lookup, struct event_base *base, const struct lookup_name *name,
                  lookup_handler *handler, void *context)
{
    struct lookup_result result = find(name, AI_NUMERICHOST);
    int fd = result.error ? ask_thread(name) : -1;
    if (fd < 0) {
        result.error = result.error ? gai_strerror(EAI_AGAIN) : NULL;
        handler(context, &result);
        return;
    }
    *lookup =
        (struct lookup){must(event_new(base, fd, EV_READ, on_answered, lookup)), handler, context};
    event_add(lookup->answered, NULL);
}

void lookup_cancel(struct lookup *lookup)
{
    if (!lookup->answered)
        return;
    int fd = event_get_fd(lookup->answered);
    event_free(lookup->answered);
    close(fd);
    lookup->answered = NULL;
}
