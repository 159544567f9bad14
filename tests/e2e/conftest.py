"""The fixtures of the end-to-end tests. harness.py has the classes behind them."""

import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

from harness import BUILD, Host, Tcmd  # noqa: E402


@pytest.fixture(scope="session")
def build():
    """The build directory. tests/e2e/X.c is built to build / "tests/e2e/X"."""
    return BUILD


@pytest.fixture
def host():
    # Not under tmp_path, which is too long for a socket's address and closed to other users.
    with tempfile.TemporaryDirectory(prefix="tcm-") as directory:
        Path(directory).chmod(0o755)
        private = Host(Path(directory))
        yield private
        private.close()


@pytest.fixture
def unstarted_tcmd(host):
    daemon = Tcmd(host)
    yield daemon
    daemon.stop()


@pytest.fixture
def tcmd(unstarted_tcmd):
    return unstarted_tcmd.start()
