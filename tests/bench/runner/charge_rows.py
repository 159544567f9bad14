"""The rows of the section `charge`. docs/benchmarks.md says what each stands for.

Each prints `idle_began_at` when its work is done, and then stays for longer than the runner needs.
A server is idle when its client ends. It listens on {scratch}/server.sock, which the runner
renames, as several run at once.
"""

from .rows import Row

CHARGE = "charge"
IDLE_SECONDS = 10
STAY_SECONDS = IDLE_SECONDS + 3


def _synthetic(name: str, arguments: str) -> Row:
    return Row(name, CHARGE, f"{{bin}}/workload {arguments} idle_seconds={STAY_SECONDS}")


def _python(name: str, script: str) -> Row:
    return Row(name, CHARGE, f"python3 -B -s {{source}}/programs/{script} {STAY_SECONDS}",
               {"PYTHONHASHSEED": "1"})


CHARGE_ROWS = [
    _synthetic("read-8m", "tables slots=100 size=8M rounds=1 writes=4 reads=1"),
    _synthetic("read-200k", "tables slots=2K size=200K rounds=1 writes=1 reads=1"),
    _synthetic("tables-16m", "tables slots=32 size=16M rounds=10 writes=4 reads=0"),
    _synthetic("tables-1m", "tables slots=400 size=1M rounds=10 writes=4 reads=0"),
    _synthetic("stacks-256k", "tables slots=2000 size=256K rounds=1 writes=1 reads=0"),
    _synthetic("untouched-500m", "untouched slots=2 dense_size=500M size=500M"),
    _synthetic("grow-sparse", "columns slots=2 size=512M percent=100 dense=0"),
    _synthetic("grow-dense", "columns slots=4 size=100M percent=50 dense=1"),
    _synthetic("grow-dense-2m", "columns slots=100 size=2M percent=50 dense=1"),
    _synthetic("reload-150m", "reload count=6 size=150M"),
    _synthetic("aligned-200", "aligned slots=256K size=200 alignment=64 count=1M"),
    _synthetic("aligned-16k", "aligned slots=4000 size=16K alignment=16K count=300K"),
    _synthetic("aligned-1m", "aligned slots=100 size=1M alignment=1M count=1000"),
    _synthetic("survivors-trim", "scatter bytes=200M min=200 max=2000 one_in=20 trim=1"),
    _synthetic("survivors-idle", "scatter bytes=200M min=200 max=2000 one_in=20 trim=0"),
    _synthetic("survivors-tiny", "scatter bytes=200M min=16 max=256 one_in=200 trim=1"),
    _synthetic("survivors-large", "scatter bytes=200M min=4K max=64K one_in=10 trim=1"),
    _synthetic("survivors-few", "scatter bytes=400M min=256 max=256 one_in=4000 trim=1"),
    _synthetic("free-then-map", "then_map size=500M"),
    _synthetic("free-then-fork", "then_fork size=8M"),
    _synthetic("free-then-limit", "then_limit slots=60 size=16M"),

    _python("python-zeros", "zeros.py"),
    _python("numpy", "arrays.py"),
    Row("redis-evict", CHARGE,
        "redis-server --port 0 --unixsocket {scratch}/server.sock --dir {scratch} --save '' "
        "--loglevel warning --maxmemory 100mb --maxmemory-policy allkeys-random",
        client="{source}/programs/evict.sh {scratch}/server.sock"),
    Row("jvm-buffers", CHARGE,
        "java -Xmx64m -XX:MaxDirectMemorySize=256m -XX:+UseSerialGC -XX:-UsePerfData "
        f"{{source}}/programs/Buffers.java {STAY_SECONDS}"),
]
