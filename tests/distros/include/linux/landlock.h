/* As much of it as the tests use, for headers from before Linux 5.13. */
#pragma once

#define SYS_landlock_create_ruleset 444
#define SYS_landlock_restrict_self 446
#define LANDLOCK_ACCESS_FS_MAKE_DIR (1ULL << 7)

struct landlock_ruleset_attr {
    unsigned long long handled_access_fs;
};
