"""The symbolizer: files by build ID, lines and inlined calls, and the names of generated code."""

import os
import re
import shutil
from pathlib import Path

import pytest
from dumps import PROGRAMS, SAMPLING, kernel_core, start, type_counts
from harness import BUILD, free_port, wait_until

HERE = Path(__file__).parent
QUIET = PROGRAMS / "without_rtti"
TYPES = (BUILD / "tcmctl", "heap", "types")


def tool(host, *argv, **options):
    return host.run(*argv, preload=False, **options).stdout


def line_of(function):
    lines = (HERE / "inlined.c").read_text().splitlines()
    return next(n for n, line in enumerate(lines, 1) if f"line of {function} " in line)


@pytest.fixture
def stripped_core(host):
    """Of a stripped program that has since been replaced. Its files are in `kept`."""
    kept, binary = host.directory / "kept", host.directory / "shop"
    kept.mkdir()
    tool(host, "objcopy", "--only-keep-debug", QUIET, kept / "symbols")
    tool(host, "objcopy", "--strip-all", QUIET, kept / "shop")
    core = kernel_core(host, start(host, shutil.copy(kept / "shop", binary)))
    shutil.copy(PROGRAMS / "chat", binary)
    return core


def test_a_debug_file_by_build_id_under_a_sysroot(host, stripped_core):
    kept = host.directory / "kept"
    assert "Quiet" not in type_counts(host, stripped_core, "--sysroot", kept)
    build_id = re.search(r"Build ID: (\w+)", tool(host, "readelf", "-n", QUIET))[1]
    place = kept / "usr/lib/debug/.build-id" / build_id[:2] / f"{build_id[2:]}.debug"
    place.parent.mkdir(parents=True)
    shutil.copy(PROGRAMS / "inlined", place)
    assert "Quiet" not in type_counts(host, stripped_core, "--sysroot", kept)
    shutil.copy(kept / "symbols", place)
    assert type_counts(host, stripped_core, "--sysroot", kept)["Quiet"] == 33


def test_files_through_debuginfod(host, stripped_core):
    port = free_port()
    # It has no option for its address, so it gets a network of its own.
    as_root = [] if os.geteuid() == 0 else ["--map-current-user", "--keep-caps"]
    script = f"ip link set lo up && exec debuginfod -d :memory: -c 1 -C2 -p {port} -F kept"
    server = host.spawn(
        "unshare", "--net", *as_root, "sh", "-c", script, preload=False, cwd=host.directory
    )
    wait_until(lambda: Path(f"/proc/{server.pid}/comm").read_text() == "debuginfod\n", "its start")
    as_user = [] if os.geteuid() == 0 else ["--user", "--preserve-credentials"]
    caches = (host.directory / f"cache{n}" for n in range(10000))

    def is_named():
        env = {
            "DEBUGINFOD_URLS": f"http://127.0.0.1:{port}",
            "DEBUGINFOD_CACHE_PATH": str(next(caches)),
            "no_proxy": "*",
        }
        inside = ("nsenter", "--target", server.pid, "--net", *as_user)
        return re.search(r"\b33 .* Quiet", tool(host, *inside, *TYPES, stripped_core, env=env))

    assert "Quiet" not in type_counts(host, stripped_core)
    wait_until(is_named, "the server to have read the files")


@pytest.mark.parametrize("program", ["inlined", "inlined-dwarf4"])
def test_lines_and_inlined_calls_in_a_profile(host, tcmd, program):
    process = start(host, PROGRAMS / program, env=SAMPLING)
    host.wait_for(process.pid)
    host.tcmctl("profile", process.pid, "-o", host.directory / "heap.folded")
    assert "main;load_all;fill_table;make_row " in (host.directory / "heap.folded").read_text()

    host.tcmctl("profile", process.pid, "-o", host.directory / "heap.pb.gz")
    env = {"HOME": str(host.directory), "GOTOOLCHAIN": "local"}
    raw = tool(host, "go", "tool", "pprof", "-raw", host.directory / "heap.pb.gz", env=env)
    functions = ("make_row", "fill_table", "load_all")
    assert re.search(r"\n +".join(rf"{f} \S*inlined\.c:{line_of(f)}\b.*" for f in functions), raw)


def test_generated_code_is_named_by_its_perf_map(host, tcmd):
    script = """
        const kept = [];
        function keepUpload() { kept.push(Buffer.allocUnsafeSlow(65536)); }
        for (let i = 0; i < 200; i++) keepUpload();
        console.log("{}"); process.stdin.on("data", () => kept.length);"""
    flags = ("--perf-basic-prof", "--interpreted-frames-native-stack")
    node = start(host, "node", *flags, "-e", script, env=SAMPLING)
    perf_map = Path(f"/tmp/perf-{node.pid}.map")

    def is_named():
        return "keepUpload" in host.tcmctl("profile", node.pid, "--json").stdout

    try:
        host.wait_for(node.pid)
        assert is_named()
        os.utime(perf_map, (0, 0))  # as if an earlier process of that pid had left it
        assert not is_named()
    finally:
        perf_map.unlink()
