HEAP_TESTS := $(BUILD)/tests/e2e/heap

$(HEAP_TESTS)/known_heap $(HEAP_TESTS)/chat $(HEAP_TESTS)/sized_buffers: PROGRAM_FLAGS = -s
$(HEAP_TESTS)/without_rtti: PROGRAM_FLAGS = -fno-rtti -g
$(HEAP_TESTS)/ballast $(HEAP_TESTS)/plugin: PROGRAM_FLAGS = -shared -fPIC
$(addprefix $(HEAP_TESTS)/,inlined growing named_heap inner_arrays): PROGRAM_FLAGS = -O2 -g

$(HEAP_TESTS)/plugin-innocent: tests/e2e/heap/plugin.c
	$(call step,CC) $(CC) $(CFLAGS) -fno-builtin -DNAME=never_called -shared -fPIC $< -o $@

$(HEAP_TESTS)/inlined-dwarf4: tests/e2e/heap/inlined.c
	$(call step,CC) $(CC) -O2 -gdwarf-4 -gz -no-pie -fno-builtin $< -o $@

$(HEAP_TESTS)/known_heap-static: tests/e2e/heap/known_heap.cc $(BUILD)/libtcm.a
	$(call step,CXX) $(CXX) -std=gnu++17 $(BASE_FLAGS) $(CXXFLAGS) -fno-builtin $^ \
	    -static -s -Wl,--gc-sections -o $@

test-programs test-e2e: $(addprefix $(HEAP_TESTS)/,known_heap-static inlined-dwarf4 plugin-innocent)
