"""CPython's objects, held against the numbers that a script makes, with no variable set."""

import fcntl
from collections import Counter
from pathlib import Path

import pytest
from dumps import BOTH_SIZES, PROGRAMS, grow, kernel_core, snapshot, start
from harness import ROOT, Host

SCRIPT = Path(__file__).parent / "objects.py"
PACKAGES = ("python3.13-minimal", "libpython3.13-minimal", "libc6", "libexpat1", "zlib1g")
MADE = {
    "python __main__.Order": 30000,
    "python __main__.Point": 700,
    "python __main__.Registry": 50,
    "python __main__.Überweisung": 9,
    "python __main__.Invoice.Line": 11,
    "python __main__.Receipt.Line": 12,
}
# The interpreter keeps a few of its own.
MADE_ABOUT = {
    "python dict": 200,
    "python str": 2300,
    "python list": 8,
    "python bytearray data": 200,
    "python set table": 300,
}


def python_3_13():
    """Debian 13's, with the C library that it needs. It is fetched once for a build."""
    folder = PROGRAMS / "debian13"
    with (PROGRAMS / "debian13.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "complete").exists():
            fetch = ROOT / "tools/setup/fetch-debian13.sh"
            Host(PROGRAMS).run(fetch, folder, *PACKAGES, preload=False, timeout=300)
            (folder / "complete").touch()
    libraries = folder / "usr/lib/x86_64-linux-gnu"
    loader = libraries / "ld-linux-x86-64.so.2"
    return (loader, "--library-path", libraries, folder / "usr/bin/python3.13", "-S")


@pytest.fixture(params=["3.11", "3.13"])
def python(request):
    return ("/usr/bin/python3.11",) if request.param == "3.11" else python_3_13()


def counts(host, source):
    result = host.json("heap", "types", source)
    assert result["warnings"] == []
    return Counter({row["name"]: row["objects"] for row in result["types"]})


@pytest.mark.parametrize("env", [*BOTH_SIZES, {"PYTHONMALLOC": "malloc"}])
def test_counts_match_the_script(host, python, env):
    process = start(host, *python, SCRIPT, env=env)
    before = counts(host, process.pid)
    grow(process)
    after = counts(host, process.pid)
    made = after - before
    assert {name: made[name] for name in MADE} == MADE
    assert {name: made[name] for name in MADE_ABOUT} == pytest.approx(MADE_ABOUT, abs=10)
    assert host.json("heap", "leaks", process.pid)["objects"] == 0
    in_core = counts(host, kernel_core(host, process))
    assert {name: in_core[name] / 2 for name in MADE} == MADE


def test_objects_retain_and_lead_to_a_variable(host, python):
    source = snapshot(host, start(host, *python, SCRIPT))
    items = host.json("heap", "top", source, "--type", "python list items")["objects"][0]
    assert items["retained_objects"] > 29900
    holders = host.json("heap", "refs", source, items["start"])["incoming"]
    assert "__main__.orders" in [holder.get("detail") for holder in holders]
    order = host.json("heap", "types", source, "--type", "python __main__.Order")["instances"][9]
    path = host.json("heap", "path", source, order["start"])["path"]
    assert path[-2]["start"] == items["start"]

    strings = ("heap", "types", source, "--type", "python str", "--limit", 0)
    assert "secret" not in host.tcmctl(*strings).stdout
    assert '"secret 1999"' in host.tcmctl(*strings, "--contents").stdout


def test_diff_puts_a_planted_leak_first(host, python):
    process = start(host, *python, SCRIPT)
    old = snapshot(host, process)
    grow(process)
    first = host.json("heap", "diff", old, snapshot(host, process))["types"][0]
    assert first["name"].startswith("python __main__.Order") and first["objects"] == 30000
    assert first["holders"][0]["chain"][-1] == "__main__.orders"
