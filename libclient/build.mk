LIBTCM_LOWER   := os heap profile agent
LIBTCM_UPPER   := guest api compat jemalloc
LIBTCM_SOURCES := $(wildcard $(patsubst %,libclient/%/*.c,$(LIBTCM_LOWER) $(LIBTCM_UPPER))) \
                  $(addprefix proto/,framing.c nearest.c socket_path.c stats.c text.c tunables.c units.c \
                                     window.c)
LIBTCM_OBJECTS := $(patsubst %.c,$(BUILD)/pic/%.o,$(LIBTCM_SOURCES)) $(BUILD)/pic/tcm.pb-c.o
LIBTCM_SONAME  := libtcm.so.1

# -fno-builtin-malloc and its kin keep the compiler from turning our own code into calls to
# ourselves. Unwind tables let a C++ exception pass through operator new.
# Sibling calls let a slow path see who called malloc (agent_after_slow_path).
# Link-time optimisation would part the aliases from their functions, inline calls that another
# library must be able to take, and hide calls from --wrap. The fast paths are inline already.
LIBTCM_CFLAGS := -foptimize-sibling-calls -fno-lto \
                 -fPIC -fvisibility=hidden -fno-plt -fasynchronous-unwind-tables \
                 -ffunction-sections -fdata-sections \
                 -fno-builtin-malloc -fno-builtin-calloc -fno-builtin-realloc -fno-builtin-free
# nodelete: the heap, the agent and the thread destructors must outlive any dlclose.
# Sorting puts the small variables together (LARGE_TABLE), which saves page faults at start-up.
LIBTCM_LDFLAGS := -shared -Wl,-z,nodelete,-z,now,-z,relro,-z,defs,--gc-sections \
                  -Wl,--sort-section=alignment \
                  -Wl,--exclude-libs,ALL
# protobuf-c goes inside libtcm, except on a system that has no archive of it, such as RHEL.
STATIC_PROTOBUF := $(wildcard $(shell $(CC) -print-file-name=libprotobuf-c.a 2>/dev/null))
# Before glibc 2.34, dlsym has a library of its own.
LIBTCM_LIBS := $(strip -pthread -ldl $(if $(STATIC_PROTOBUF),,-lprotobuf-c))
# Ubuntu's packages pass this one, but our own calls must reach a malloc or a new that replaces ours.
UNFIT_LDFLAGS := -Wl,-Bsymbolic%

COMPAT_LIBRARIES := $(BUILD)/compat/libtcmalloc_minimal.so.4 $(BUILD)/compat/libtcmalloc.so.4

lib: $(BUILD)/libtcm.so $(BUILD)/$(LIBTCM_SONAME) $(BUILD)/libtcm.a $(COMPAT_LIBRARIES) checking

$(BUILD)/pic/%.o: %.c | $(PROTO_GENERATED)
	$(call step,CC) $(CC) $(SOURCE_CFLAGS) $(LIBTCM_CFLAGS) -c $< -o $@

$(BUILD)/pic/tcm.pb-c.o: $(PROTO_GENERATED)
	$(call step,CC) $(CC) $(BASE_FLAGS) $(CPPFLAGS) $(CFLAGS) $(LIBTCM_CFLAGS) -c $< -o $@

link_libtcm = $(call step,LINK) $(CC) $(CFLAGS) $(filter-out $(UNFIT_LDFLAGS),$(LDFLAGS)) \
    $(LIBTCM_LDFLAGS) -Wl,-soname,$(1) $^ $(STATIC_PROTOBUF) $(LIBTCM_LIBS) -o $@

$(BUILD)/libtcm.so: $(LIBTCM_OBJECTS)
	$(call link_libtcm,$(LIBTCM_SONAME))

# The same library under gperftools' sonames.
$(COMPAT_LIBRARIES): $(LIBTCM_OBJECTS)
	$(call link_libtcm,$(@F))

# The same again, with libclient/checking/ put between the entry points and the heap.
CHECKED_CALLS := allocate reallocate free usable_bytes rounded_bytes
.PHONY: checking
checking: $(BUILD)/libtcm-checking.so
$(BUILD)/libtcm-checking.so: $(LIBTCM_OBJECTS) \
    $(patsubst %.c,$(BUILD)/pic/%.o,$(wildcard libclient/checking/*.c))
	$(call link_libtcm,$(LIBTCM_SONAME)) $(CHECKED_CALLS:%=-Wl,--wrap=sampled_heap_%)

$(BUILD)/$(LIBTCM_SONAME): | $(BUILD)/libtcm.so
	$(call step,LN) ln -sf libtcm.so $@

# One object, so that a program gets the constructor with malloc, and none of our private names.
# operator new is left to the C++ runtime, whose own calls malloc: ours could not throw in a static
# program, where a weak reference brings in nothing.
$(BUILD)/pic/libtcm.o: libclient/archive.ld $(LIBTCM_OBJECTS)
	$(call step,LINK) $(CC) -r -nostdlib -T $^ $(STATIC_PROTOBUF) -o $@ && \
	    $(OBJCOPY) --localize-hidden --wildcard -L 'protobuf_c_*' -L '_Zn[wa]m*' -L _Fork -L dlopen $@

$(BUILD)/libtcm.a: $(BUILD)/pic/libtcm.o
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^

# Unit tests link the layers below the entry points, and leave malloc itself to glibc.
$(BUILD)/pic/internals.a: $(filter-out $(foreach folder,$(LIBTCM_UPPER),$(BUILD)/pic/libclient/$(folder)/%),$(LIBTCM_OBJECTS))
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^

UNIT_LIBS_libclient = $(BUILD)/pic/internals.a -lprotobuf-c -ldl
