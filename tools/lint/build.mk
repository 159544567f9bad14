# `make lint`: the linters on every tracked file, then a build without warnings under each compiler,
# then the order of the layers, for which the objects are needed.

LINT_COMPILERS := gcc clang
# A folder whose sources need more flags to parse adds them here from its own build.mk.
LINT_FLAGS += $(BASE_FLAGS) $(CPPFLAGS)

.PHONY: lint lint-layers lint-flags
lint:
	@$(NEED) build test lint
	@BUILD=$(BUILD) tools/lint/run.sh
	@set -e; for compiler in $(LINT_COMPILERS); do \
	    echo "lint: building with $$compiler"; \
	    $(SUBMAKE) -s all CC=$$compiler WERROR=-Werror BUILD=$(BUILD)/lint/$$compiler >/dev/null; \
	done
	@$(SUBMAKE) -s lint-layers CC=gcc WERROR=-Werror BUILD=$(BUILD)/lint/gcc

LAYERED_FILES = $(wildcard $(shell git ls-files -co --exclude-standard '*.[ch]' '*.cc'))

lint-layers: all $(call objects,$(wildcard tools/*/*.c))
	@echo "lint: layers ($(words $(LAYERED_FILES)))"
	@$(PYTHON) -B tools/lint/layers.py $(BUILD) $(LAYERED_FILES)

# For run.sh: what clang-tidy needs to parse a file, one flag a line.
lint-flags: $(PROTO_HEADER)
	@mkdir -p $(BUILD)/lint
	@printf '%s\n' $(LINT_FLAGS) >$(BUILD)/lint/flags
