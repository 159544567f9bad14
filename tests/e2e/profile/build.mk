PROFILE_TESTS := $(BUILD)/tests/e2e/profile

$(PROFILE_TESTS)/sites $(PROFILE_TESTS)/sites-%: private PROGRAM_FLAGS = -O2 -fomit-frame-pointer
$(PROFILE_TESTS)/frame_plugin: PROGRAM_FLAGS = -shared -fPIC
$(PROFILE_TESTS)/heap_profiler: PROGRAM_FLAGS = -ltcmalloc
$(PROFILE_TESTS)/sampling_stress: private PROGRAM_FLAGS = $(LINK_LIBTCM)
$(PROFILE_TESTS)/sampling_stress: | $(BUILD)/$(LIBTCM_SONAME)

$(PROFILE_TESTS)/frame_plugin-wide: tests/e2e/profile/frame_plugin.c
	$(call step,CC) $(CC) $(CFLAGS) -fno-builtin -DFRAME_BYTES=9000 -shared -fPIC $< -o $@

$(PROFILE_TESTS)/sites-static: tests/e2e/profile/sites.cc $(BUILD)/libtcm.a
	$(call step,CXX) $(CXX) $(PROGRAM_FLAGS) -fno-builtin -static -Wl,--eh-frame-hdr -pthread $^ -o $@

.PHONY: profile-programs
test-programs test-e2e: profile-programs
profile-programs: $(PROFILE_TESTS)/frame_plugin-wide $(PROFILE_TESTS)/sites-static
