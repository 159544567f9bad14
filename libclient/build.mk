LIBTCM_SOURCES := $(wildcard $(addprefix libclient/,os/*.c heap/*.c profile/*.c agent/*.c api/*.c)) \
                  $(addprefix proto/,framing.c socket_path.c stats.c text.c tunables.c units.c)
LIBTCM_OBJECTS := $(patsubst %.c,$(BUILD)/pic/%.o,$(LIBTCM_SOURCES)) $(BUILD)/pic/tcm.pb-c.o
LIBTCM_SONAME  := libtcm.so.1

# -fno-builtin-malloc and its kin keep the compiler from turning our own code into calls to
# ourselves. Unwind tables let a C++ exception pass through operator new.
LIBTCM_CFLAGS := -fPIC -fvisibility=hidden -fno-plt -fasynchronous-unwind-tables \
                 -ffunction-sections -fdata-sections \
                 -fno-builtin-malloc -fno-builtin-calloc -fno-builtin-realloc -fno-builtin-free
# nodelete: the heap, the agent and the thread destructors must outlive any dlclose.
LIBTCM_LDFLAGS := -shared -pthread -Wl,-z,nodelete,-z,now,-z,relro,-z,defs,--gc-sections \
                  -Wl,--exclude-libs,ALL
STATIC_PROTOBUF := -l:libprotobuf-c.a

all: $(BUILD)/libtcm.so $(BUILD)/$(LIBTCM_SONAME) $(BUILD)/libtcm.a

$(BUILD)/pic/%.o: %.c | $(PROTO_HEADER)
	$(call step,CC) $(CC) $(SOURCE_CFLAGS) $(LIBTCM_CFLAGS) -c $< -o $@

$(BUILD)/pic/tcm.pb-c.o: $(PROTO_GENERATED)
	$(call step,CC) $(CC) $(BASE_FLAGS) $(CPPFLAGS) $(CFLAGS) $(LIBTCM_CFLAGS) -c $< -o $@

$(BUILD)/libtcm.so: $(LIBTCM_OBJECTS)
	$(call step,LINK) $(CC) $(CFLAGS) $(LDFLAGS) $(LIBTCM_LDFLAGS) -Wl,-soname,$(LIBTCM_SONAME) \
	    $^ $(STATIC_PROTOBUF) -o $@

$(BUILD)/$(LIBTCM_SONAME): | $(BUILD)/libtcm.so
	$(call step,LN) ln -sf libtcm.so $@

# One object, so that a program gets the constructor with malloc, and none of our private names.
$(BUILD)/pic/libtcm.o: $(LIBTCM_OBJECTS)
	$(call step,LINK) $(CC) -r -nostdlib $^ $(STATIC_PROTOBUF) -o $@ && \
	    $(OBJCOPY) --localize-hidden --wildcard --localize-symbol='protobuf_c_*' $@

$(BUILD)/libtcm.a: $(BUILD)/pic/libtcm.o
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^

# Unit tests link the layers below the entry points, and leave malloc itself to glibc.
$(BUILD)/pic/internals.a: $(filter-out $(BUILD)/pic/libclient/api/%,$(LIBTCM_OBJECTS))
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^

UNIT_LIBS_libclient = $(BUILD)/pic/internals.a -lprotobuf-c
