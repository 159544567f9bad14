#define ONLY_THE_CLOCK
#include "tests/e2e/guest/wrappers_plugin.c" // NOLINT(bugprone-suspicious-include)
