# The report's style and scripts become arrays of bytes, for report/page.c to include.

REPORT_WEB      := tools/tcmctl/report/web
REPORT_INCLUDES := $(BUILD)/gen/report/style.inc $(BUILD)/gen/report/script.inc

$(BUILD)/gen/report/style.inc: $(REPORT_WEB)/page.css
$(BUILD)/gen/report/script.inc: $(addprefix $(REPORT_WEB)/,basics.js chart.js flames.js page.js)
$(REPORT_INCLUDES):
	$(call step,EMBED) od -An -v -tx1 $^ | sed "s/ \(..\)/'\\\\x\1',/g" >$@

$(call objects,tools/tcmctl/report/page.c) lint-flags: $(REPORT_INCLUDES)
