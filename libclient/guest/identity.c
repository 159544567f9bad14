#include "libclient/guest/identity.h"

const char identity_version[] = TCM_VERSION;

const char *tcm_version(void)
{
    return identity_version;
}
