/* Preloaded, it stands for a name server that never answers. */
#include <netdb.h>
#include <stdio.h>
#include <unistd.h>

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **found)
{
    (void)name, (void)service, (void)hints, (void)found;
    fputs("resolver stuck\n", stderr);
    for (;;)
        pause();
}
