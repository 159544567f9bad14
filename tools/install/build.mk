# `make install`, `make uninstall`, `make deb` and `make rpm`. docs/install.md says what goes where.

BINDIR      ?= $(PREFIX)/bin
LIBDIR      ?= $(PREFIX)/lib
INCLUDEDIR  ?= $(PREFIX)/include
DATADIR     ?= $(PREFIX)/share
MANDIR      ?= $(DATADIR)/man
DOCDIR      ?= $(DATADIR)/doc/tcm
ZSHDIR      ?= $(DATADIR)/zsh/site-functions
UNITDIR     ?= $(PREFIX)/lib/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d

IS_SYSTEM_PREFIX = $(filter /usr /usr/local,$(PREFIX:/=))
IS_LIVE_SYSTEM   = $(if $(DESTDIR),,$(IS_SYSTEM_PREFIX))
# tcmd reads /etc whatever its prefix, but an install into a private prefix must not write there.
POLICY_FILE ?= $(if $(IS_SYSTEM_PREFIX),/etc/tcm/tcmd.conf)
# Only /usr is sure to be searched, so a program that links libtcm elsewhere is told where it is.
RUN_PATH_FLAG = ,-rpath,$${libdir}
RUN_PATH      = $(if $(filter /usr,$(PREFIX:/=)),,$(RUN_PATH_FLAG))

MAN_PAGES     = $(basename $(notdir $(wildcard docs/man/*.md)))
API_FUNCTIONS = $(shell sed -n 's/^[a-z].*[ *]\(tcm_[a-z_]*\).*;$$/\1/p' libclient/include/tcm.h)
man_path      = $(MANDIR)/man$(subst .,,$(suffix $(1)))/$(1)

# KIND:SOURCE:DESTINATION, as files.sh takes them.
INSTALLED_LIB = \
    644:$(BUILD)/libtcm.so:$(LIBDIR)/$(LIBTCM_SONAME) \
    link:$(LIBTCM_SONAME):$(LIBDIR)/libtcm.so \
    644:$(BUILD)/libtcm.a:$(LIBDIR)/libtcm.a \
    $(foreach file,$(COMPAT_LIBRARIES) $(BUILD)/libtcm-checking.so,644:$(file):$(LIBDIR)/tcm/$(notdir $(file))) \
    644:libclient/include/tcm.h:$(INCLUDEDIR)/tcm.h \
    $(foreach name,tcm tcm-static,644:tools/install/$(name).pc.in:$(LIBDIR)/pkgconfig/$(name).pc) \
    $(foreach name,tcm-config tcm-config-version, \
        644:tools/install/$(name).cmake.in:$(LIBDIR)/cmake/tcm/$(name).cmake)
INSTALLED = $(INSTALLED_LIB) \
    755:$(BUILD)/tcmd:$(BINDIR)/tcmd \
    755:$(BUILD)/tcmctl:$(BINDIR)/tcmctl \
    644:systemd/tcmd.service.in:$(UNITDIR)/tcmd.service \
    644:systemd/tcmd.socket:$(UNITDIR)/tcmd.socket \
    644:systemd/tcm.sysusers:$(SYSUSERSDIR)/tcm.conf \
    644:systemd/libtcm.conf.in:$(DATADIR)/tcm/libtcm.conf \
    644:systemd/tcmd.conf:$(DATADIR)/tcm/tcmd.conf \
    644:deploy/tcm.rules.yml:$(DATADIR)/tcm/tcm.rules.yml \
    644:deploy/tcm.dashboard.json:$(DATADIR)/tcm/tcm.dashboard.json \
    $(addprefix config:systemd/tcmd.conf:,$(POLICY_FILE)) \
    755:tools/completion/complete.sh:$(DATADIR)/tcm/complete \
    644:tools/completion/tcm.bash.in:$(DATADIR)/bash-completion/completions/tcmctl \
    link:tcmctl:$(DATADIR)/bash-completion/completions/tcmd \
    644:tools/completion/tcm.zsh.in:$(ZSHDIR)/_tcm \
    $(foreach page,$(MAN_PAGES),man:docs/man/$(page).md:$(call man_path,$(page))) \
    $(foreach name,$(API_FUNCTIONS),link:tcm.3:$(call man_path,$(name).3)) \
    $(foreach file,$(wildcard docs/*.* docs/charts/*),644:$(file):$(file:docs/%=$(DOCDIR)/%))

INSTALL_FILES = $(foreach name,DESTDIR PREFIX BINDIR LIBDIR INCLUDEDIR DATADIR DOCDIR VERSION BUILD RUN_PATH, \
                  $(name)='$($(name))') SONAME=$(LIBTCM_SONAME) ARCHIVE_LIBS='$(LIBTCM_LIBS)' \
                tools/install/files.sh

.PHONY: install install-lib uninstall deb rpm
install-lib: lib
	@$(INSTALL_FILES) install $(INSTALLED_LIB)
	@echo 'Installed libtcm $(VERSION) under $(DESTDIR)$(PREFIX).'
	@$(if $(IS_LIVE_SYSTEM),/sbin/ldconfig)

install: all
	@$(INSTALL_FILES) install $(INSTALLED)
	@echo 'Installed tcm $(VERSION) under $(DESTDIR)$(PREFIX).'
	@$(if $(IS_LIVE_SYSTEM),/sbin/ldconfig; echo 'To start tcmd: systemd-sysusers &&' \
	    'systemctl daemon-reload && systemctl enable --now tcmd')

uninstall:
	@$(INSTALL_FILES) uninstall $(INSTALLED)
	@$(if $(IS_LIVE_SYSTEM),/sbin/ldconfig)

deb:
	@$(NEED) build deb
	@tools/install/deb.sh $(BUILD)/deb

rpm:
	@$(NEED) build rpm
	@tools/install/rpm.sh $(BUILD)/rpm $(VERSION)
