# `make bench-heap` and `make bench-names`: see docs/heap-analysis.md. BENCH_FLAGS passes options.

.PHONY: bench-heap
bench-heap: all $(BENCH_BUILD)/heap/subject
	@$(PYTHON) -B tests/bench/heap/run.py --build $(BUILD) $(BENCH_FLAGS)

$(BENCH_BUILD)/heap/subject: tests/bench/heap/subject.cc
	$(call step,CXX) $(CXX) -std=gnu++17 -Wall -Wextra $(WERROR) $(CXXFLAGS) -s $< $(LDFLAGS) -o $@

.PHONY: bench-names
bench-names: all
	@$(NEED) bench
	@$(PYTHON) -B tests/bench/heap/names.py --build $(BUILD) $(BENCH_FLAGS)
