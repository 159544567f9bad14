# What tcmd and tcmctl share. It may allocate and use stdio, so libtcm never links it.
COMMON_SOURCES := $(wildcard common/*.c common/*/*.c)
COMMON_ARCHIVE := $(BUILD)/obj/libcommon.a
COMMON_LIBS    := $(COMMON_ARCHIVE) $(PROTO_ARCHIVE) -lprotobuf-c
FLEET_LIBS     := $(COMMON_LIBS) -levent_core -levent_openssl -lnghttp2 -lssl -lcrypto -ljansson -lm
ETCD_GENERATED := $(BUILD)/gen/common/etcd/etcd.pb-c
UNIT_LIBS_common = $(FLEET_LIBS)

$(ETCD_GENERATED).h $(ETCD_GENERATED).c &: common/etcd/etcd.proto | $(PROTO_GENERATED)
	$(call step,PROTO) protoc-c --c_out=$(BUILD)/gen $<

PROTO_HEADER += $(ETCD_GENERATED).h

$(BUILD)/obj/common/etcd/etcd.pb-c.o: $(ETCD_GENERATED).c
	$(call step,CC) $(CC) $(BASE_FLAGS) $(CPPFLAGS) $(CFLAGS) -c $< -o $@

$(COMMON_ARCHIVE): $(call objects,$(COMMON_SOURCES) common/etcd/etcd.pb-c.c)
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^
