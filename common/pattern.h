/* How a glob picks processes, the same in the policy file and on tcmctl's command line.
 * Capitals make no difference. */
#pragma once

#include <stdbool.h>

/* The kernel cuts a name to 15 bytes, so a name of that length also matches the longer name that
 * it was cut from. */
bool pattern_matches_name(const char *glob, const char *name);

/* As for systemctl, "redis" also means "redis.service". A NULL unit matches nothing. */
bool pattern_matches_unit(const char *glob, const char *unit);

/* Against NAMESPACE/POD, or the pod's name alone. NULL matches nothing. */
bool pattern_matches_pod(const char *glob, const char *namespace, const char *pod);

/* Against the name. A container's id matches too, or at least its first 12 digits. */
bool pattern_matches_container(const char *glob, const char *name, const char *id);
