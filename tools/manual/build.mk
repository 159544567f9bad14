# `make docs` brings the tables of docs/tunables.md up to date. Man pages are made by `make install`.

.PHONY: help docs
help:
	@cat tools/manual/targets.txt

docs: $(BUILD)/manual/tables
	@$< <docs/tunables.md >$(BUILD)/manual/tunables.md && cp $(BUILD)/manual/tunables.md docs/

test-programs test-e2e: $(BUILD)/manual/tables

$(BUILD)/manual/tables: $(call objects,tools/manual/tables.c) $(filter %.a,$(COMMON_LIBS))
	$(call step,LINK) $(CC) $(CFLAGS) $(LDFLAGS) $< $(COMMON_LIBS) -o $@
