# `make test`: every *_test.c under unit/ is a cmocka program; e2e/ is run by pytest.
# tests/unit/FOLDER/ tests link $(UNIT_LIBS_FOLDER), which that folder's build.mk sets.

UNIT_TESTS   := $(patsubst %.c,$(BUILD)/%,$(shell find tests/unit -name '*_test.c' | sort))
E2E_SOURCES  := $(shell find tests/e2e -name '*.c' -o -name '*.cc' | sort)
E2E_PROGRAMS := $(addprefix $(BUILD)/,$(basename $(E2E_SOURCES)))

.PHONY: test test-programs test-unit test-e2e
test:
	@$(NEED) build test
	@$(SUBMAKE) test-programs
	@$(MAKE) --no-print-directory -j1 test-unit test-e2e

test-programs: all $(UNIT_TESTS) $(E2E_PROGRAMS)

test-unit: $(UNIT_TESTS)
	@for test in $(UNIT_TESTS); do \
	    echo "$$test"; timeout 300 $$test >$$test.log 2>&1 || { cat $$test.log; exit 1; }; \
	done

# ONLY='redis and not bgsave' selects by name. The summary says what was skipped for want of root.
# An ordinary user's PATH lacks the directories of the servers.
test-e2e: all $(E2E_PROGRAMS)
	@PATH=$$PATH:/usr/sbin:/sbin TCM_TEST_BUILD=$(abspath $(BUILD)) \
	    $(PYTHON) -B -m pytest -q -rfEs -p no:cacheprovider tests/e2e $(if $(ONLY),-k '$(ONLY)')

unit_libs = $(UNIT_LIBS_$(firstword $(subst /, ,$(1))))
unit_files = $(filter-out -l% -W%,$(call unit_libs,$(1)))

.SECONDEXPANSION:
$(BUILD)/tests/unit/%: tests/unit/%.c $$(call unit_files,$$*) | $(PROTO_HEADER)
	$(call step,CC) $(CC) $(TEST_CFLAGS) -fno-builtin $< $(call unit_libs,$*) -lcmocka $(LDFLAGS) -o $@

# -fno-builtin keeps the compiler from removing the allocations under test. A program that needs
# more sets PROGRAM_FLAGS for its own target.
$(BUILD)/tests/e2e/%: tests/e2e/%.c | $(PROTO_HEADER)
	$(call step,CC) $(CC) $(TEST_CFLAGS) -fno-builtin $< $(PROGRAM_FLAGS) -ldl -lrt -o $@

$(BUILD)/tests/e2e/%: tests/e2e/%.cc
	$(call step,CXX) $(CXX) -std=gnu++17 $(BASE_FLAGS) -Wall -Wextra -MMD -MP $(CXXFLAGS) \
	    -fno-builtin $< $(PROGRAM_FLAGS) -ldl -lrt -o $@
