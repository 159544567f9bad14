# `make bench`: see docs/benchmarks.md. ONLY='pair-* memory' selects rows and sections, ROUNDS=1
# shortens the run, and BENCH_FLAGS passes any other option of run.py.

BENCH_BUILD    := $(BUILD)/tests/bench
BENCH_OBJECTS  := $(call objects,$(wildcard tests/bench/workloads/*.c))
BENCH_PROGRAMS := $(addprefix $(BENCH_BUILD)/,launch workload containers libtcm-timed.so)

include tests/bench/heap/build.mk

.PHONY: bench bench-programs
bench:
	@$(NEED) build bench
	@$(SUBMAKE) all bench-programs $(BENCH_BUILD)/libmimalloc.so.3
	@set -f; $(PYTHON) -B tests/bench/run.py --build $(BUILD) $(if $(ROUNDS),--rounds $(ROUNDS)) \
	    $(BENCH_FLAGS) $(ONLY)

bench-programs test-programs test-e2e: $(BENCH_PROGRAMS)

$(BENCH_BUILD)/libmimalloc.so.3:
	$(call step,FETCH) tools/setup/fetch-debian13.sh $(@D)/mimalloc3 libmimalloc3
	@cp -L $(@D)/mimalloc3/usr/lib/*/libmimalloc.so.3 $@

# A compiler that knows what these functions do may remove or merge the calls under test.
$(BENCH_OBJECTS): SOURCE_CFLAGS += $(addprefix -fno-builtin-,malloc calloc realloc free)

$(BENCH_BUILD)/workload: $(BENCH_OBJECTS)
	$(call step,LINK) $(CC) -pthread $^ -lm $(LDFLAGS) -o $@

$(BENCH_BUILD)/launch: $(call objects,tests/bench/launch.c)
	$(call step,LINK) $(CC) $^ $(LDFLAGS) -o $@

# libtcm's own objects, with a clock round every wait for a lock.
$(BENCH_BUILD)/libtcm-timed.so: $(LIBTCM_OBJECTS) $(BUILD)/pic/tests/bench/timed_lock.o
	$(call link_libtcm,$(LIBTCM_SONAME)) -Wl,--wrap=lock_wait

$(BENCH_BUILD)/containers: tests/bench/workloads/containers.cc
	$(call step,CXX) $(CXX) -std=gnu++17 -fsized-deallocation -Wall -Wextra $(WERROR) $(CXXFLAGS) \
	    $< $(LDFLAGS) -o $@

include tests/bench/fleet/build.mk
include tests/bench/host/build.mk
