# The heap under concurrency, kernel failures and other machines. docs/testing.md describes each.

SECONDS   ?= 60
SANITIZER ?= thread
SEED      ?= 1

STRESS_BUILD      := $(BUILD)/tests/stress
STRESS_SANITIZERS := none thread address undefined
STRESS_SOURCES    := $(addprefix tests/stress/,stress.c work.c chores.c solitude.c calls.c \
                       fake_tcmd.c kernel.c)
STRESS_CORE       := $(wildcard $(addprefix libclient/,os/*.c heap/*.c profile/*.c agent/*.c)) \
                     $(addprefix proto/,framing.c socket_path.c stats.c text.c tunables.c units.c window.c)
STRESS_SEAM       := -include tests/stress/seam.h
STRESS_PROGRAMS   := $(foreach name,$(STRESS_SANITIZERS),$(STRESS_BUILD)/$(name)/stress) \
                     $(STRESS_BUILD)/faults
STRESS_RUN = TSAN_OPTIONS='halt_on_error=1 hard_rss_limit_mb=6000' \
             ASAN_OPTIONS=hard_rss_limit_mb=6000 UBSAN_OPTIONS=print_stacktrace=1 \
             timeout $$(($(2) + 300)) $(STRESS_BUILD)/$(1)/stress $(2) $(SEED) $(3)

# TCM_SANITIZED is for those that keep their own record of threads and stacks.
sanitize = $(if $(filter none,$(1)),,-fsanitize=$(1) -fno-sanitize-recover=all) \
           $(if $(filter thread address,$(1)),-DTCM_SANITIZED)

define stress_rules
$(STRESS_BUILD)/$(1)/%.o: %.c | $(PROTO_HEADER)
	$$(call step,CC) $$(CC) $$(TEST_CFLAGS) $(call sanitize,$(1)) \
	    $$(if $$(filter libclient/os/%,$$<),$(STRESS_SEAM)) -c $$< -o $$@

$(STRESS_BUILD)/$(1)/core.a: $(STRESS_CORE:%.c=$(STRESS_BUILD)/$(1)/%.o)
	$$(call step,AR) rm -f $$@; $$(AR) rcs $$@ $$^

$(STRESS_BUILD)/$(1)/stress: $(STRESS_SOURCES:%.c=$(STRESS_BUILD)/$(1)/%.o) $(STRESS_BUILD)/$(1)/core.a \
                             $(BUILD)/pic/tcm.pb-c.o
	$$(call step,LINK) $$(CC) -pthread $(call sanitize,$(1)) $$^ $$(LDFLAGS) \
	    $$(STATIC_PROTOBUF) $$(LIBTCM_LIBS) -o $$@
endef
$(foreach name,$(STRESS_SANITIZERS),$(eval $(call stress_rules,$(name))))

# The library's own objects, but for the one that asks the kernel for memory.
$(STRESS_BUILD)/faults: tests/stress/faults.c $(filter-out %/os/memory.o,$(LIBTCM_OBJECTS)) \
                        $(addprefix $(STRESS_BUILD)/none/,libclient/os/memory.o tests/stress/kernel.o)
	$(call step,LINK) $(CC) $(TEST_CFLAGS) -fno-builtin $(filter %.c %.o,$^) $(LDFLAGS) \
	    $(STATIC_PROTOBUF) $(LIBTCM_LIBS) -o $@

.PHONY: stress test-stress test-faults test-model test-aarch64
test-programs: $(STRESS_PROGRAMS)
test-unit: test-stress test-faults test-model

stress: $(STRESS_BUILD)/$(SANITIZER)/stress
	@$(call STRESS_RUN,$(SANITIZER),$(SECONDS),$(PAGE_KIB))

test-stress: $(STRESS_PROGRAMS)
	@$(call STRESS_RUN,thread,5)
	@$(call STRESS_RUN,address,2)
	@$(call STRESS_RUN,undefined,2,16)
	@$(call STRESS_RUN,none,2)
	@$(call STRESS_RUN,none,2,64)

test-faults: $(STRESS_BUILD)/faults
	@TCM_AGENT=off timeout 300 $<

test-model:
	@tests/stress/model/check.sh $(STRESS_BUILD)/model

test-aarch64:
	@$(NEED) build aarch64
	@MAKE='$(SUBMAKE)' tests/stress/aarch64.sh $(BUILD)/aarch64
