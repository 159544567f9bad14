$(BUILD)/tests/e2e/fleet/stuck_resolver: PROGRAM_FLAGS = -shared -fPIC
