#include "common/etcd/libcurl.h"

#include <dlfcn.h>

struct libcurl libcurl;

const char *libcurl_load(void)
{
    void *library = dlopen("libcurl.so.4", RTLD_LAZY);
    if (!library)
        return dlerror();
#define X(name)                                          \
    if (!(libcurl.name = dlsym(library, "curl_" #name))) \
        return dlerror();
    LIBCURL_FUNCTIONS(X)
#undef X
    CURLcode code = libcurl.global_init(CURL_GLOBAL_DEFAULT);
    return code == CURLE_OK ? NULL : libcurl.easy_strerror(code);
}
