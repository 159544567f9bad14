$(BUILD)/tests/e2e/recorder/read_ledger: private PROGRAM_FLAGS = $(COMMON_LIBS)
$(BUILD)/tests/e2e/recorder/read_ledger: $(COMMON_ARCHIVE) $(PROTO_ARCHIVE)
$(BUILD)/tests/e2e/recorder/filler: private PROGRAM_FLAGS = -ldl

# The benchmark's, with which a test too can let hours pass for tcmd.
test-programs test-e2e: $(BUILD)/tests/bench/leaping_clock.so
