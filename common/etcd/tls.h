/* A client's side of TLS, by OpenSSL, and its failures in words. */
#pragma once

#include <event2/bufferevent.h>

/* Paths of PEM files; each may be NULL. */
struct tls_files {
    const char *cacert;
    const char *cert;
    const char *key;
};

/* Reads the files. Returns NULL if they will do, or else the cause and the fix, as a constant. */
const char *tls_check(const struct tls_files *files);

/* Reads the files afresh, and starts to shake hands with `host` over a connected socket, which it
 * takes over. Returns NULL, with *why as from tls_check. */
struct bufferevent *tls_open(struct event_base *base, int fd, int options,
                             const struct tls_files *files, const char *host, const char **why);

/* Why the stream has ended, for the caller to free. */
char *tls_explain(struct bufferevent *stream, const struct tls_files *files);
