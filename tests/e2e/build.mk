include $(wildcard tests/e2e/*/build.mk)
