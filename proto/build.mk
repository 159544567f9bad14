PROTO_HEADER    := $(BUILD)/gen/proto/tcm.pb-c.h
PROTO_GENERATED := $(BUILD)/gen/proto/tcm.pb-c.c
PROTO_SOURCES   := $(wildcard proto/*.c)
PROTO_ARCHIVE   := $(BUILD)/obj/libproto.a

$(PROTO_HEADER) $(PROTO_GENERATED) &: proto/tcm.proto
	@$(NEED) --check build
	$(call step,PROTO) protoc-c --c_out=$(BUILD)/gen $<

$(BUILD)/obj/proto/tcm.pb-c.o: $(PROTO_GENERATED)
	$(call step,CC) $(CC) $(BASE_FLAGS) $(CPPFLAGS) $(CFLAGS) -c $< -o $@

$(PROTO_ARCHIVE): $(call objects,$(PROTO_SOURCES)) $(BUILD)/obj/proto/tcm.pb-c.o
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^

# What tcmd and tcmctl share. It may allocate and use stdio, so libtcm never links it.
COMMON_SOURCES := $(wildcard proto/common/*.c proto/policy/*.c)
COMMON_ARCHIVE := $(BUILD)/obj/libcommon.a
COMMON_LIBS    := $(COMMON_ARCHIVE) $(PROTO_ARCHIVE) -lprotobuf-c

$(COMMON_ARCHIVE): $(call objects,$(COMMON_SOURCES))
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^

include proto/fleet/build.mk
