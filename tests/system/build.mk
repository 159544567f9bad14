# `make test-system`: the installed product under a real systemd, in a virtual machine. It needs
# root, and the network the first time, so CI leaves it out.

.PHONY: test-system
test-system:
	@$(NEED) build system
	@$(SUBMAKE) all $(BUILD)/tests/e2e/host/puppet
	@rm -rf $(BUILD)/system/overlay
	@$(MAKE) --no-print-directory install PREFIX=/usr DESTDIR=$(abspath $(BUILD))/system/overlay
	@tests/system/boot.sh $(BUILD)
