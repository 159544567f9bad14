# `make test-system`: the Debian packages under a real systemd, in a virtual machine; an upgrade from
# release 0.1's; and the memory tests' programs with transparent huge pages on `always`. It needs root,
# and the network the first time, so CI leaves it out.

.PHONY: test-system test-system-upgrade test-system-memory
test-system:
	@$(NEED) build system
	@$(SUBMAKE) all $(BUILD)/tests/e2e/host/puppet
	@$(MAKE) --no-print-directory deb
	lintian --allow-root --fail-on error,warning $(BUILD)/deb/*.deb
	@tests/system/boot.sh $(BUILD)
	@$(MAKE) --no-print-directory -o deb test-system-upgrade
	@$(MAKE) --no-print-directory test-system-memory

OLD_PACKAGES := $(BUILD)/system/deb-0.1.0

test-system-upgrade: deb
	@$(NEED) system
	@$(SUBMAKE) all $(OLD_PACKAGES)/built
	@tests/system/upgrade.sh $(BUILD) $(OLD_PACKAGES)

# By that release's own script.
$(OLD_PACKAGES)/built:
	$(call step,BUILD) git archive --prefix=source/ $(RELEASE_COMMIT_0.1.0) | tar -x -C $(@D) && \
	    (cd $(@D)/source && tools/install/deb.sh ..) && rm -r $(@D)/source && touch $@

# ONLY='calloc|survivors' selects by a regular expression.
test-system-memory:
	@$(NEED) build system
	@$(SUBMAKE) all memory-subjects
	@PYTHON=$(PYTHON) tests/system/memory.sh $(BUILD) '$(ONLY)'
