DAEMON_SOURCES := $(filter-out daemon/main.c,$(wildcard daemon/*.c daemon/*/*.c daemon/*/*/*.c))
DAEMON_ARCHIVE := $(BUILD)/obj/libdaemon.a
DAEMON_LIBS    := $(FLEET_LIBS) -levent_extra -lsystemd -lpthread
UNIT_LIBS_daemon = $(DAEMON_ARCHIVE) $(DAEMON_LIBS)

all: $(BUILD)/tcmd

$(DAEMON_ARCHIVE): $(call objects,$(DAEMON_SOURCES))
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^

$(BUILD)/tcmd: $(call objects,daemon/main.c) $(DAEMON_ARCHIVE) $(filter %.a,$(DAEMON_LIBS))
	$(call step,LINK) $(CC) $(CFLAGS) $(LDFLAGS) $< $(DAEMON_ARCHIVE) $(DAEMON_LIBS) -o $@
