/* Preloaded, it stands for a name server that never answers. */
#include <dlfcn.h>
#include <netdb.h>
#include <stdio.h>
#include <unistd.h>

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **found)
{
    __typeof__(getaddrinfo) *real = dlsym(RTLD_NEXT, "getaddrinfo");
    if (hints && hints->ai_flags & AI_NUMERICHOST)
        return real(name, service, hints, found);
    fputs("resolver stuck\n", stderr);
    for (;;)
        pause();
}
