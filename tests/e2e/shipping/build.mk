# `make promises` adds what is new in the interface to promised/. Run it before a release.

.PHONY: promises
promises:
	@TCM_TEST_RECORD=1 $(SUBMAKE) test-e2e ONLY=test_promises

# The programs of earlier releases, which test_releases.py asks for. No other target needs them, so
# a copy without git's history fails those tests alone.
RELEASE_COMMIT_0.1.0 := aeada43e7b865c654a5bb44b12de62273537fb47

$(BUILD)/releases/%/tcmd:
	$(call step,BUILD) JOBS=$(JOBS) tests/e2e/shipping/build-release.sh $(RELEASE_COMMIT_$*) $(@D)
