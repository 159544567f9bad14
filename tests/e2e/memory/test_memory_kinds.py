"""Memory as the kernel counts it: each kind in kinds.py, on libtcm and on glibc's malloc."""

import os

import pytest

from kinds import KINDS
from subjects import check_all, finish, start


def parameters(kinds):
    only_root = pytest.mark.skipif(os.geteuid() != 0,
                                   reason="only root can lock this much, or read page flags")
    return [pytest.param(kind, id=kind.case, marks=[only_root] if kind.needs_root else [])
            for kind in kinds]


@pytest.mark.parametrize("kind", parameters(KINDS))
def test_libtcm(host, tcmd, kind):
    def check(run):
        # tcmd could bring in the agent thread, and then no run would be without a second one.
        env = {"TCM_SOCKET": str(host.directory / "absent.sock")} if "alone" in run else {}
        finish(start(host, kind, run, env))

    check_all(kind.runs(), check)


@pytest.mark.parametrize("kind", parameters(k for k in KINDS if k.glibc_from is not None))
def test_glibc_agrees(host, kind):
    """This shows that the bounds ask no more than a program may expect."""
    # Alone, since glibc's arena for a second thread takes 64 MiB of address space.
    check_all(kind.runs(kind.glibc_from, ["alone"]),
              lambda run: finish(start(host, kind, run, preload=False)))
