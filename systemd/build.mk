# `make install` and `make uninstall`. Another folder adds to INSTALLED_FILES or INSTALLED_LINKS.

BINDIR      ?= $(PREFIX)/bin
LIBDIR      ?= $(PREFIX)/lib
INCLUDEDIR  ?= $(PREFIX)/include
DATADIR     ?= $(PREFIX)/share
UNITDIR     ?= $(PREFIX)/lib/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d
# tcmd reads /etc whatever its prefix, but an install into a private prefix must not write there.
POLICY_FILE ?= $(if $(filter /usr /usr/local,$(PREFIX)),/etc/tcm/tcmd.conf)

# MODE:SOURCE:DESTINATION. In a source named *.in, @BINDIR@, @LIBDIR@ and so on are filled in.
INSTALLED_FILES += \
    755:$(BUILD)/tcmd:$(BINDIR)/tcmd \
    755:$(BUILD)/tcmctl:$(BINDIR)/tcmctl \
    644:$(BUILD)/libtcm.so:$(LIBDIR)/$(LIBTCM_SONAME) \
    644:$(BUILD)/libtcm.a:$(LIBDIR)/libtcm.a \
    644:libclient/include/tcm.h:$(INCLUDEDIR)/tcm.h \
    644:systemd/tcmd.service.in:$(UNITDIR)/tcmd.service \
    644:systemd/tcmd.socket:$(UNITDIR)/tcmd.socket \
    644:systemd/tcm.sysusers:$(SYSUSERSDIR)/tcm.conf \
    644:systemd/libtcm.conf.in:$(DATADIR)/tcm/libtcm.conf \
    644:prometheus/tcm.rules.yml:$(DATADIR)/tcm/tcm.rules.yml \
    644:systemd/tcmd.conf:$(DATADIR)/tcm/tcmd.conf
# TARGET:LINK
INSTALLED_LINKS += $(LIBTCM_SONAME):$(LIBDIR)/libtcm.so

INSTALL_SCRIPT = DESTDIR='$(DESTDIR)' tools/setup/install-files.sh
INSTALL_VALUES = BINDIR='$(BINDIR)' LIBDIR='$(LIBDIR)' INCLUDEDIR='$(INCLUDEDIR)' \
                 SONAME=$(LIBTCM_SONAME) VERSION=$(VERSION)
INSTALLED = $(INSTALLED_FILES) $(addprefix link:,$(INSTALLED_LINKS)) \
            $(addprefix config:systemd/tcmd.conf:,$(POLICY_FILE))

.PHONY: install uninstall
install: all
	@$(INSTALL_VALUES) $(INSTALL_SCRIPT) install $(INSTALLED)
	@$(if $(DESTDIR),,$(if $(POLICY_FILE),echo 'To start tcmd: ldconfig && systemd-sysusers &&' \
	    'systemctl daemon-reload && systemctl enable --now tcmd'))

uninstall:
	@$(INSTALL_SCRIPT) uninstall $(INSTALLED)
