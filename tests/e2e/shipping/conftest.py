"""These tests span the whole product, so they borrow the other folders' helpers."""

import sys
from pathlib import Path

import pytest

sys.path += [str(Path(__file__).parents[1] / folder) for folder in ("host", "heap", "fleet")]

from etcd import Etcd  # noqa: E402
from fleet import Fleet  # noqa: E402
from installation import make  # noqa: E402


@pytest.fixture(scope="session")
def prefix(tmp_path_factory):
    """An installation in a private prefix."""
    directory = tmp_path_factory.mktemp("prefix")
    make("install", f"PREFIX={directory}")
    return directory


@pytest.fixture
def fleet(tmp_path):
    etcd = Etcd(tmp_path, size=1)
    try:
        with Fleet(etcd.start()) as hosts:
            yield hosts
    finally:
        etcd.kill()
