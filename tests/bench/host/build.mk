# `make bench-host`: see docs/tuner.md. ONLY='tuner 1000' selects parts, and ROUNDS=1 shortens it.

.PHONY: bench-host
bench-host:
	@$(NEED) build
	@$(SUBMAKE) all $(BENCH_BUILD)/service $(BUILD)/tests/e2e/host/puppet $(BENCH_BUILD)/leaping_clock.so
	@PYTHONPATH=tests/bench $(PYTHON) -B -u -m host --build $(BUILD) \
	    $(if $(ROUNDS),--rounds $(ROUNDS)) $(ONLY)

$(BENCH_BUILD)/service: $(call objects,tests/bench/host/service.c)
	$(call step,LINK) $(CC) -pthread $^ $(LDFLAGS) -o $@

$(BENCH_BUILD)/leaping_clock.so: tests/bench/host/leaping_clock.c
	$(call step,CC) $(CC) $(TEST_CFLAGS) -shared -fPIC $< -ldl -o $@
