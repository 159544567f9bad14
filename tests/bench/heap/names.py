#!/usr/bin/python3
"""Measures how much of five real programs' heaps `tcmctl heap types` names, with default settings.

A byte is named if its row has a type, an owner or an allocating function: any evidence but the
contents or the size alone. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

MIB, GIB = 1 << 20, 1 << 30
MIN_HEAP_BYTES = 100 * MIB
MIN_SHARE = 0.8
MAX_STOP_S_PER_GIB = 0.5
KINDS = {
    "type": ("runtime", "vtable", "debug_info"),
    "owner": ("owner",),
    "function": ("allocation",),
}

PYTHON_WORK = """
import ast, glob, os, sys
trees = {}
for path in sorted(glob.glob(os.path.dirname(os.__file__) + "/*.py")):
    text = open(path).read()
    trees[path] = (text, ast.parse(text), compile(text, path, "exec"))
print(flush=True)
sys.stdin.read()
"""

POSTGRESQL_WORK = """
SET work_mem = '1GB'; BEGIN;
DECLARE sorted CURSOR FOR SELECT n, md5(n::text) FROM generate_series(1, 1200000) n ORDER BY 2;
MOVE 1 IN sorted; SELECT pg_backend_pid();
"""


class Stage:
    """A directory, and the programs that run there on a copy of libtcm that any user can read."""

    def __init__(self, build: Path, directory: Path) -> None:
        self.directory = directory
        self.library = str(shutil.copy(build / "libtcm.so", directory))
        self.children: list[subprocess.Popen[str]] = []
        directory.chmod(0o777)

    def start(self, command: str, *more: str, **options: Any) -> tuple[int, IO[str], IO[str]]:
        """Returns its pid, its input and its output."""
        env = {"PATH": os.environ["PATH"], "LD_PRELOAD": self.library, "TCM_SOCKET": "/dev/null"}
        child = subprocess.Popen(
            [*command.split(), *more], env=env, cwd=self.directory, text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
            start_new_session=True, **options,
        )
        self.children.append(child)
        assert child.stdin and child.stdout
        return child.pid, child.stdin, child.stdout

    def succeeds(self, command: str, **options: Any) -> bool:
        result = subprocess.run(command.split(), cwd=self.directory, capture_output=True, **options)
        return result.returncode == 0

    def close(self) -> None:
        for child in reversed(self.children):
            # PostgreSQL's server has children in sessions of their own to end.
            is_server = "bin/postgres'" in str(child.args)
            os.killpg(child.pid, signal.SIGQUIT if is_server else signal.SIGKILL)
            child.wait()


def wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        if time.monotonic() > deadline:
            sys.exit("a program did not get ready in two minutes")
        time.sleep(0.1)


def private_bytes(pid: int) -> int:
    return int(Path(f"/proc/{pid}/status").read_text().split("RssAnon:")[1].split()[0]) << 10


def db_bench(stage: Stage) -> int:
    pid, _, output = stage.start(
        "db_bench --db=db --benchmarks=fillrandom,readrandom --num=600000 --reads=1000000000"
        " --value_size=400 --write_buffer_size=100000000 --cache_size=200000000"
        " --compression_type=none"
    )
    next(line for line in output if "micros/op" in line)
    wait_until(lambda: private_bytes(pid) > 200 * MIB)
    return pid


def clangd(stage: Stage) -> int:
    pid, requests, answers = stage.start("clangd --pch-storage=memory -j=2")

    def send(method: str, params: object, **more: int) -> None:
        body = json.dumps({"jsonrpc": "2.0", "method": method, "params": params, **more})
        print(f"Content-Length: {len(body)}\r\n\r\n{body}", end="", file=requests, flush=True)

    def receive() -> str:
        length = int(answers.readline().split(":")[1])
        answers.readline()
        return answers.read(length)

    send("initialize", {"capabilities": {}}, id=1)
    # Code before the headers keeps them out of the preamble, and so in the syntax tree.
    for lead in ("", "int first;\n", "int second;\n"):
        path = stage.directory / f"file{len(lead)}.cc"
        text = lead + '#include <bits/stdc++.h>\nstd::regex pattern("a+");\n'
        path.write_text(text)
        document = {"uri": path.as_uri(), "languageId": "cpp", "version": 1, "text": text}
        send("textDocument/didOpen", {"textDocument": document})
        while "publishDiagnostics" not in receive():
            pass
    return pid


def redis(stage: Stage) -> int:
    pid, _, _ = stage.start("redis-server --port 0 --unixsocket socket --logfile log --save", "")
    wait_until((stage.directory / "socket").exists)
    load = "-t set,lpush,sadd,hset,zadd -n 250000 -r 100000000 -d 100 -P 100"
    stage.succeeds(f"redis-benchmark -s socket {load}", check=True)
    return pid


def postgresql(stage: Stage) -> int:
    tools = max(Path("/usr/lib/postgresql").glob("*/bin"))
    user = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
    stage.succeeds(f"{tools}/initdb -N -U tcm data", check=True, **user)
    stage.start(f"{tools}/postgres -D data -k {stage.directory} -h", "", **user)
    where = f"-h {stage.directory} -U tcm -d postgres"
    wait_until(lambda: stage.succeeds(f"{tools}/pg_isready {where}"))
    _, requests, answers = stage.start(f"{tools}/psql {where} -qAt")
    print(POSTGRESQL_WORK, file=requests, flush=True)
    return int(answers.readline())


def python(stage: Stage) -> int:
    pid, _, output = stage.start("/usr/bin/python3 -c", PYTHON_WORK)
    output.readline()
    return pid


def measure(build: Path, start: Callable[[Stage], int]) -> tuple[Counter[str], int, int]:
    """Returns the bytes by evidence, the stop in ms, and the resident private bytes."""
    with tempfile.TemporaryDirectory(prefix="tcm-") as directory:
        stage = Stage(build, Path(directory))
        try:
            pid = start(stage)
            argv = [str(build / "tcmctl"), "heap", "types", str(pid), "--json"]
            result, resident_bytes = json.loads(subprocess.check_output(argv)), private_bytes(pid)
        finally:
            stage.close()
    by_evidence: Counter[str] = Counter()
    for row in result["types"]:
        by_evidence[row["evidence"]] += row["bytes"]
    return by_evidence, result["source"]["stopped_ms"], resident_bytes


def main() -> int:
    programs = {f.__name__: f for f in (db_bench, clangd, redis, postgresql, python)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=programs, action="append")
    parser.add_argument("--build", type=Path, default=Path("build"))
    options = parser.parse_args()
    print("program        heap   named    type   owner function  stopped  missed")
    has_missed = False
    for name in options.only or programs:
        by_evidence, stopped_ms, resident_bytes = measure(options.build.resolve(), programs[name])
        heap_bytes = by_evidence.total()
        shares = [sum(by_evidence[e] for e in kind) / heap_bytes for kind in KINDS.values()]
        checks = {
            "size": heap_bytes > MIN_HEAP_BYTES,
            "names": sum(shares) >= MIN_SHARE,
            "stop": stopped_ms / 1000 < MAX_STOP_S_PER_GIB * resident_bytes / GIB,
        }
        missed = [check for check, holds in checks.items() if not holds]
        has_missed |= bool(missed)
        columns = "".join(f"{share:8.1%}" for share in (sum(shares), *shares))
        print(
            f"{name:10} {heap_bytes // MIB:4} MiB{columns} {stopped_ms:6} ms"
            f"  {', '.join(missed) or '-'}",
            flush=True,
        )
    return int(has_missed)


if __name__ == "__main__":
    sys.exit(main())
