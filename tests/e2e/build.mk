$(BUILD)/tests/e2e/%: private TEST_CFLAGS += $(OLDER_SYSTEMS_CFLAGS)
OLDER_SYSTEMS_CFLAGS := -include tests/distros/include/older_glibc.h -idirafter tests/distros/include

include $(wildcard tests/e2e/*/build.mk)
