HEAP_TESTS := $(BUILD)/tests/e2e/heap

$(HEAP_TESTS)/known_heap $(HEAP_TESTS)/chat: PROGRAM_FLAGS = -s
$(HEAP_TESTS)/without_rtti: PROGRAM_FLAGS = -fno-rtti

$(HEAP_TESTS)/known_heap-static: tests/e2e/heap/known_heap.cc $(BUILD)/libtcm.a
	$(call step,CXX) $(CXX) -std=gnu++17 $(BASE_FLAGS) $(CXXFLAGS) -fno-builtin $^ \
	    -static -s -Wl,--gc-sections -o $@

test-programs test-e2e: $(HEAP_TESTS)/known_heap-static
