/* libcurl, loaded on first use. It brings in some thirty libraries, which would otherwise slow the
 * start of every tcmctl command and enlarge every tcmd, in a fleet or not. */
#pragma once

#include <curl/curl.h>

/* clang-format off */
#define LIBCURL_FUNCTIONS(X) \
    X(global_init) X(slist_append) X(slist_free_all) \
    X(easy_init) X(easy_setopt) X(easy_strerror) X(easy_cleanup) \
    X(multi_init) X(multi_setopt) X(multi_add_handle) X(multi_remove_handle) X(multi_assign) \
    X(multi_socket_action) X(multi_info_read) X(multi_cleanup)
/* clang-format on */

extern struct libcurl {
#define X(name) __typeof__(curl_##name) *(name);
    LIBCURL_FUNCTIONS(X)
#undef X
} libcurl;

/* Fills in `libcurl`. Returns NULL, or why it could not. */
const char *libcurl_load(void);
