TCMCTL_SOURCES := $(filter-out tools/tcmctl/main.c,$(sort $(shell find tools/tcmctl -name '*.c')))
TCMCTL_ARCHIVE := $(BUILD)/obj/libtcmctl.a
TCMCTL_LIBS    := $(FLEET_LIBS) -ldw -lelf -liberty -lz -lzstd -llzma -llz4 -lncursesw -ltinfo
UNIT_LIBS_tools = $(TCMCTL_ARCHIVE) $(TCMCTL_LIBS)

all: $(BUILD)/tcmctl

$(TCMCTL_ARCHIVE): $(call objects,$(TCMCTL_SOURCES))
	$(call step,AR) rm -f $@; $(AR) qcs $@ $^

$(BUILD)/tcmctl: $(call objects,tools/tcmctl/main.c) $(TCMCTL_ARCHIVE) $(filter %.a,$(TCMCTL_LIBS))
	$(call step,LINK) $(CC) $(CFLAGS) $(LDFLAGS) $< $(TCMCTL_ARCHIVE) $(TCMCTL_LIBS) -o $@

$(call objects,tools/tcmctl/commands/run.c): BASE_FLAGS += -DTCM_MULTIARCH='"$(shell $(CC) -print-multiarch)"'

.PHONY: demo
demo:
	@$(NEED) build
	@$(SUBMAKE) all $(BUILD)/demo/hoarder
	@tools/demo/demo.sh $(BUILD)

test-programs test-e2e: $(BUILD)/demo/hoarder

$(BUILD)/demo/hoarder: $(call objects,tools/demo/hoarder.c)
	$(call step,LINK) $(CC) $(CFLAGS) $(LDFLAGS) -pthread $< -o $@
