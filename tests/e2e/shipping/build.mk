# `make promises` adds what is new in the interface to promised/. Run it before a release.

.PHONY: promises
promises:
	@TCM_TEST_RECORD=1 $(SUBMAKE) test-e2e ONLY=test_promises
