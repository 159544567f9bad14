MEMORY_SUBJECTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/e2e/memory/*.c))

.PHONY: memory-subjects
memory-subjects: $(MEMORY_SUBJECTS)
