HOST_TESTS := $(BUILD)/tests/e2e/host

# Bound at load, since the loader's lazy binding needs more stack than some cases have.
$(HOST_TESTS)/threads: PROGRAM_FLAGS = -Wl,-z,now
$(HOST_TESTS)/filtered $(HOST_TESTS)/launcher: PROGRAM_FLAGS = -lseccomp

$(HOST_TESTS)/early_library: private PROGRAM_FLAGS = -shared -fPIC -Wl,-soname,early_library
$(HOST_TESTS)/forking: $(HOST_TESTS)/early_library
$(HOST_TESTS)/forking: private PROGRAM_FLAGS = $(HOST_TESTS)/early_library -Wl,-rpath,'$$ORIGIN'

$(HOST_TESTS)/plugin: $(BUILD)/libtcm.so | $(BUILD)/$(LIBTCM_SONAME)
$(HOST_TESTS)/plugin: private PROGRAM_FLAGS = -shared -fPIC $(BUILD)/libtcm.so \
                                              -Wl,-rpath,'$$ORIGIN/../../..'

$(HOST_TESTS)/background: $(BUILD)/pic/internals.a
$(HOST_TESTS)/background: private PROGRAM_FLAGS = $(BUILD)/pic/internals.a

# The same cases with libtcm.a: in a program that uses libc.so, and in one that is wholly static.
HOST_LINKED := $(foreach name,isolation privileges,$(HOST_TESTS)/$(name)_archive \
                                                   $(HOST_TESTS)/$(name)_static) \
               $(HOST_TESTS)/kernel_archive
test-programs test-e2e: $(HOST_LINKED)

$(HOST_TESTS)/%_archive: tests/e2e/host/%.c $(BUILD)/libtcm.a
	$(call step,CC) $(CC) $(TEST_CFLAGS) -fno-builtin $< $(BUILD)/libtcm.a $(LIBTCM_LIBS) -o $@

$(HOST_TESTS)/%_static: tests/e2e/host/%.c $(BUILD)/libtcm.a
	$(call step,CC) $(CC) $(TEST_CFLAGS) -fno-builtin -static $< $(BUILD)/libtcm.a $(LIBTCM_LIBS) -o $@
