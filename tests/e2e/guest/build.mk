GUEST_TESTS := $(BUILD)/tests/e2e/guest

$(GUEST_TESTS)/%_plugin: PROGRAM_FLAGS = -shared -fPIC
$(GUEST_TESTS)/first_malloc: PROGRAM_FLAGS = -fsized-deallocation

$(GUEST_TESTS)/interposed: $(BUILD)/tests/e2e/host/early_library
$(GUEST_TESTS)/interposed: private PROGRAM_FLAGS = $(BUILD)/tests/e2e/host/early_library \
                                                   -Wl,-rpath,'$$ORIGIN/../host'
