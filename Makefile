# Shared settings and the top-level targets. Each folder's rules are in its own build.mk.

VERSION := 0.2.0
BUILD   ?= build
PREFIX  ?= /usr/local
PYTHON  ?= /usr/bin/python3
JOBS    ?= $(shell nproc)
OBJCOPY ?= objcopy

CFLAGS   ?= -O2 -g
CXXFLAGS ?= -O2 -g
# `make lint` adds -Werror, so that a newer compiler's warnings never stop a user's build.
WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes $(WERROR)
BASE_FLAGS := -D_GNU_SOURCE -DTCM_VERSION='"$(VERSION)"' -I. -isystem $(BUILD)/gen \
              -Ilibclient/include -pthread
SOURCE_CFLAGS = -std=gnu11 $(BASE_FLAGS) $(WARNINGS) -MD -MP $(CPPFLAGS) $(CFLAGS)
TEST_CFLAGS   = -std=gnu11 $(BASE_FLAGS) -Wall -Wextra -MD -MP $(CPPFLAGS) $(CFLAGS)

NEED := tools/setup/install-packages.sh
SUBMAKE = $(MAKE) --no-print-directory $(if $(findstring jobserver,$(MAKEFLAGS)),,-j$(JOBS))

# One short line per step; V=1 shows the commands.
step = $(if $(V),,@printf '  %-6s %s\n' $(1) $@;) mkdir -p $(@D);
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))

.DELETE_ON_ERROR:
.SECONDARY:
.SUFFIXES:
.PHONY: all lib clean
all: lib

include proto/build.mk common/build.mk
include $(wildcard libclient/build.mk daemon/build.mk tools/build.mk)
include $(wildcard tests/build.mk tests/*/build.mk)
include $(wildcard tools/*/build.mk)

# What is generated waits for these, and so does every object.
$(BUILD)/checked/%:
	@CC='$(CC)' CPPFLAGS='$(CPPFLAGS)' tools/setup/check-dependencies.sh $*
	@mkdir -p $(@D) && touch $@

$(BUILD)/gen/%.pb-c.h $(BUILD)/gen/%.pb-c.c: %.proto | $(BUILD)/checked/lib
	$(call step,PROTO) protoc-c --c_out=$(BUILD)/gen $<

$(BUILD)/obj/%.o: %.c | $(PROTO_HEADER)
	$(call step,CC) $(CC) $(SOURCE_CFLAGS) -c $< -o $@

clean:
	rm -rf $(BUILD)

-include $(shell find $(BUILD) \( -path $(BUILD)/system -o -path $(BUILD)/distros \) -prune \
                        -o -name '*.d' -type f -print 2>/dev/null)
