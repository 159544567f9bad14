# `make fuzz` runs each fuzzer for FUZZ_SECONDS; ONLY='policy framing' selects by name.
#
# A fuzzer is one file, tests/fuzz/FOLDER/NAME_fuzz.c, linked like FOLDER's unit tests. Beside it may
# lie NAME.dict, and a folder NAME.seeds. The corpus and any finding stay in $(BUILD)/fuzz/.

FUZZ_SECONDS ?= 30
FUZZ_CFLAGS  := -O1 -g -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all
FUZZ_SOURCES := $(wildcard $(patsubst %,tests/fuzz/*/%_fuzz.c,$(or $(ONLY),*)))
FUZZERS      := $(patsubst %.c,$(BUILD)/fuzz/%,$(FUZZ_SOURCES))

.PHONY: fuzz fuzz-programs
fuzz:
	@$(NEED) build fuzz
	@$(MAKE) --no-print-directory fuzz-programs
	@tests/fuzz/run.sh $(BUILD)/fuzz $(FUZZ_SECONDS) $(FUZZ_SOURCES)

fuzz-programs:
	$(if $(FUZZERS),,$(error no fuzzer is called '$(ONLY)'; see tests/fuzz/))
	@$(SUBMAKE) BUILD=$(BUILD)/fuzz CC=clang CFLAGS='$(FUZZ_CFLAGS)' $(FUZZERS)

.SECONDEXPANSION:
$(BUILD)/tests/fuzz/%: tests/fuzz/%.c $$(call unit_files,$$*) | $(PROTO_HEADER)
	$(call step,CC) $(CC) $(TEST_CFLAGS) -fsanitize=fuzzer $< $(call unit_libs,$*) $(LDFLAGS) -o $@
