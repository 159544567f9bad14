import pytest

pytest.register_assert_rewrite("etcd", "fleet")

from etcd import Cable, Etcd  # noqa: E402
from fleet import Fleet  # noqa: E402


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    members = Etcd(tmp_path_factory.mktemp("etcd"))
    yield members
    members.kill()


@pytest.fixture
def etcd(cluster):
    """Three members, all running, whatever the last test did to them."""
    return cluster.start()


@pytest.fixture
def fleet(etcd):
    with Fleet(etcd) as hosts:
        yield hosts


@pytest.fixture
def cable(etcd):
    link = Cable(etcd.urls[0])
    yield link
    link.close()
