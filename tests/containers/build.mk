# `make test-containers`: deploy/'s image and manifests under real podman. It needs root, and a Debian
# mirror the first time, so CI leaves it out. It also needs these on the PATH: podman 5, since
# Debian 12's ignores hostPID; kube-apiserver; and kubectl.

.PHONY: test-containers
test-containers:
	@$(NEED) build test containers
	@$(SUBMAKE) all $(BUILD)/tests/e2e/recorder/filler
	@$(MAKE) --no-print-directory deb
	@PYTHONPATH=tests/e2e TCM_TEST_BUILD=$(abspath $(BUILD)) $(PYTHON) -B -m pytest -q \
	    -p no:cacheprovider tests/containers $(if $(ONLY),-k '$(ONLY)')
