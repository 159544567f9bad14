# `make test-distros`: builds and tests in other releases of Debian. It needs root, and the network
# the first time, so CI leaves it out. STEPS='build unit' selects from the steps of inside.sh.
DISTROS ?= bullseye trixie

.PHONY: test-distros
test-distros:
	@$(NEED) distros
	@JOBS=$(JOBS) ONLY='$(ONLY)' STEPS='$(STEPS)' tests/distros/run.sh $(BUILD)/distros $(DISTROS)

# The tests of libtcm alone, which need few packages.
ALLOCATOR_TESTS := $(addprefix $(BUILD)/tests/e2e/,compat/% guest/% host/% memory/%)

.PHONY: allocator-programs
allocator-programs: all compat-programs $$(HOST_LINKED) $(filter $(ALLOCATOR_TESTS),$(E2E_PROGRAMS))

# Builds the RPM packages with Debian's rpm, and inspects them.
.PHONY: test-rpm
test-rpm: rpm
	@tests/distros/inspect-rpm.sh $(BUILD)/rpm
