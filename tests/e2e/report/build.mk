$(BUILD)/tests/e2e/report/hog: private PROGRAM_FLAGS = -fno-optimize-sibling-calls
