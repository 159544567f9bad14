COMPAT_TESTS := $(BUILD)/tests/e2e/compat
LINK_LIBTCM  := -L$(BUILD) -ltcm -Wl,-rpath,$(abspath $(BUILD))

$(COMPAT_TESTS)/%_plugin: PROGRAM_FLAGS = -shared -fPIC
$(COMPAT_TESTS)/misuse $(COMPAT_TESTS)/operators: PROGRAM_FLAGS = -fsized-deallocation
$(COMPAT_TESTS)/replaced_operators: PROGRAM_FLAGS = -fsized-deallocation -Wno-sized-deallocation
$(COMPAT_TESTS)/gperftools: PROGRAM_FLAGS = -ltcmalloc
$(addprefix $(COMPAT_TESTS)/jemalloc_,calls names libtcm front): PROGRAM_FLAGS = -ljemalloc
$(COMPAT_TESTS)/c_api: private PROGRAM_FLAGS = $(LINK_LIBTCM)
$(COMPAT_TESTS)/c_api: | $(BUILD)/$(LIBTCM_SONAME)

# The same programs again: NAME-archive has libtcm.a in a dynamic program, and NAME-static no
# shared library at all.
ARCHIVE_SOURCES := malloc_family.c inspection.c c_api.c operators.cc replaced_operators.cc
define link_with_archive
$(COMPAT_TESTS)/$(basename $(1))-archive $(COMPAT_TESTS)/$(basename $(1))-static: \
    $(COMPAT_TESTS)/$(basename $(1)).o $(BUILD)/libtcm.a
	$$(call step,LINK) $(if $(filter %.cc,$(1)),$(CXX),$(CC)) $$^ $(LIBTCM_LIBS) \
	    $$(if $$(filter %-static,$$@),-static) -o $$@
endef
$(foreach source,$(ARCHIVE_SOURCES) late_runtime.c,$(eval $(call link_with_archive,$(source))))

$(COMPAT_TESTS)/%.o: tests/e2e/compat/%.c tests/e2e/cases.h
	$(call step,CC) $(CC) $(BASE_FLAGS) $(OLDER_SYSTEMS_CFLAGS) $(CFLAGS) -fno-builtin -c $< -o $@

$(COMPAT_TESTS)/%.o: tests/e2e/compat/%.cc tests/e2e/cases.h
	$(call step,CXX) $(CXX) -std=gnu++17 $(BASE_FLAGS) $(CXXFLAGS) -fno-builtin -fsized-deallocation \
	    -c $< -o $@

.PHONY: compat-programs
test-programs test-e2e: compat-programs
compat-programs: checking $(COMPAT_TESTS)/late_runtime-archive \
    $(foreach name,$(basename $(ARCHIVE_SOURCES)),$(addprefix $(COMPAT_TESTS)/$(name),-archive -static))
