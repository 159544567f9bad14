WAITERS := $(addprefix $(BUILD)/tests/e2e/command/waiter_,static own_malloc archive)
test-programs test-e2e: $(WAITERS)

%/waiter_static: private PROGRAM_FLAGS = -static
%/waiter_own_malloc: private PROGRAM_FLAGS = -DWITH_OWN_MALLOC
%/waiter_archive: private PROGRAM_FLAGS = -static $(BUILD)/libtcm.a

$(WAITERS): tests/e2e/command/waiter.c $(BUILD)/libtcm.a
	$(call step,CC) $(CC) $(TEST_CFLAGS) -fno-builtin $< $(PROGRAM_FLAGS) -o $@
