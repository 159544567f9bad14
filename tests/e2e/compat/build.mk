COMPAT_TESTS := $(BUILD)/tests/e2e/compat

$(COMPAT_TESTS)/%_plugin: PROGRAM_FLAGS = -shared -fPIC
$(COMPAT_TESTS)/operators: PROGRAM_FLAGS = -fsized-deallocation
$(COMPAT_TESTS)/replaced_operators: PROGRAM_FLAGS = -fsized-deallocation -Wno-sized-deallocation
