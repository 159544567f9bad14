PROTO_HEADER    := $(BUILD)/gen/proto/tcm.pb-c.h
PROTO_GENERATED := $(BUILD)/gen/proto/tcm.pb-c.c
PROTO_SOURCES   := $(wildcard proto/*.c)
PROTO_ARCHIVE   := $(BUILD)/obj/libproto.a

$(BUILD)/obj/proto/tcm.pb-c.o: $(PROTO_GENERATED)
	$(call step,CC) $(CC) $(BASE_FLAGS) $(CPPFLAGS) $(CFLAGS) -c $< -o $@

$(PROTO_ARCHIVE): $(call objects,$(PROTO_SOURCES)) $(BUILD)/obj/proto/tcm.pb-c.o
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^

UNIT_LIBS_proto = $(PROTO_ARCHIVE) -lprotobuf-c
