# `make bench-fleet`: see docs/fleet.md. ONLY='reach crowd' selects measurements.

FLEET_BENCH := $(BUILD)/tests/bench/fleet

.PHONY: bench-fleet bench-fleet-programs
bench-fleet:
	@$(NEED) build test
	@$(SUBMAKE) all bench-fleet-programs
	@TCM_TEST_BUILD=$(abspath $(BUILD)) PYTHONPATH=tests/e2e:tests/e2e/fleet \
	    $(PYTHON) -B tests/bench/fleet/measure.py $(ONLY)

bench-fleet-programs test-programs: $(FLEET_BENCH)/crowd $(FLEET_BENCH)/follower

$(FLEET_BENCH)/crowd: $(call objects,tests/bench/fleet/crowd.c) $(DAEMON_ARCHIVE) \
                      $(filter %.a,$(DAEMON_LIBS))
	$(call step,LINK) $(CC) $(CFLAGS) $(LDFLAGS) $< $(DAEMON_ARCHIVE) $(DAEMON_LIBS) -o $@

$(FLEET_BENCH)/follower: $(call objects,tests/bench/fleet/follower.c)
	$(call step,LINK) $(CC) $(CFLAGS) $(LDFLAGS) $< -o $@
