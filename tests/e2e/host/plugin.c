/* A plug-in that is linked to libtcm. */
#include "tcm.h"

#include <stddef.h>

size_t plugin_work(void)
{
    return tcm_release() + tcm_stats(NULL, 0);
}
