# What tcmd and tcmctl share. It may allocate and use stdio, so libtcm never links it.
COMMON_SOURCES := $(wildcard common/*.c common/*/*.c)
COMMON_ARCHIVE := $(BUILD)/obj/libcommon.a
# The last three are part of libc since glibc 2.34.
COMMON_LIBS    := $(COMMON_ARCHIVE) $(PROTO_ARCHIVE) -lprotobuf-c -ldl -lpthread -lrt
FLEET_LIBS     := $(COMMON_LIBS) -levent_core -levent_openssl -lnghttp2 -lssl -lcrypto -ljansson -lm
ETCD_GENERATED := $(BUILD)/gen/common/etcd/etcd.pb-c
UNIT_LIBS_common = $(FLEET_LIBS)

PROTO_HEADER += $(ETCD_GENERATED).h $(BUILD)/checked/programs
$(BUILD)/checked/programs: | $(BUILD)/checked/lib

$(BUILD)/obj/common/etcd/etcd.pb-c.o: $(ETCD_GENERATED).c
	$(call step,CC) $(CC) $(BASE_FLAGS) $(CPPFLAGS) $(CFLAGS) -c $< -o $@

$(COMMON_ARCHIVE): $(call objects,$(COMMON_SOURCES) common/etcd/etcd.pb-c.c)
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^
