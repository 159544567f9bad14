# `make test-system`: the Debian packages under a real systemd, in a virtual machine. It needs
# root, and the network the first time, so CI leaves it out.

.PHONY: test-system
test-system:
	@$(NEED) build system
	@$(SUBMAKE) all $(BUILD)/tests/e2e/host/puppet
	@$(MAKE) --no-print-directory deb
	lintian --allow-root --fail-on error,warning $(BUILD)/deb/*.deb
	@tests/system/boot.sh $(BUILD)
