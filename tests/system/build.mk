# `make test-system`: the Debian packages under a real systemd, in a virtual machine, and then the
# memory tests' programs in one whose transparent huge pages are on `always`. It needs root, and the
# network the first time, so CI leaves it out.

.PHONY: test-system test-system-memory
test-system:
	@$(NEED) build system
	@$(SUBMAKE) all $(BUILD)/tests/e2e/host/puppet
	@$(MAKE) --no-print-directory deb
	lintian --allow-root --fail-on error,warning $(BUILD)/deb/*.deb
	@tests/system/boot.sh $(BUILD)
	@$(MAKE) --no-print-directory test-system-memory

# ONLY='calloc|survivors' selects by a regular expression.
test-system-memory:
	@$(NEED) build system
	@$(SUBMAKE) all memory-subjects
	@PYTHON=$(PYTHON) tests/system/memory.sh $(BUILD) '$(ONLY)'
