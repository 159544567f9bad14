# What tcmd and tcmctl share of a fleet. libcurl is loaded at run time, so it is not linked.
ETCD_GENERATED := $(BUILD)/gen/proto/fleet/etcd.pb-c
FLEET_ARCHIVE  := $(BUILD)/obj/libfleet.a
FLEET_LIBS     := $(FLEET_ARCHIVE) -levent -ljansson -lm

$(ETCD_GENERATED).h $(ETCD_GENERATED).c &: proto/fleet/etcd.proto | $(PROTO_GENERATED)
	$(call step,PROTO) protoc-c --c_out=$(BUILD)/gen $<

PROTO_HEADER += $(ETCD_GENERATED).h

$(BUILD)/obj/proto/fleet/etcd.pb-c.o: $(ETCD_GENERATED).c
	$(call step,CC) $(CC) $(BASE_FLAGS) $(CPPFLAGS) $(CFLAGS) -c $< -o $@

$(FLEET_ARCHIVE): $(call objects,$(wildcard proto/fleet/*.c) proto/fleet/etcd.pb-c.c)
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^
