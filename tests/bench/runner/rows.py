"""The rows of the main table. docs/benchmarks.md says what each stands for.

A synthetic row takes up to 0.3 s on the best allocator, and a real program up to two seconds. In a
command, {bin} is the built workloads, {source} is tests/bench, {inputs} holds the generated inputs
and {scratch} is a private directory.
"""

import dataclasses

THREADED = "threaded"
SINGLE = "single"
PROGRAMS = "programs"


@dataclasses.dataclass(frozen=True)
class Row:
    name: str
    group: str
    command: str
    variables: dict[str, str] = dataclasses.field(default_factory=dict)
    # For a server on {scratch}/server.sock: the shell command that is timed, and that stops it.
    client: str = ""
    runs: int = 1  # for a command too short to time alone


def synthetic(name: str, arguments: str, group: str = SINGLE) -> Row:
    return Row(name, group, "{bin}/workload " + arguments)


def threaded(name: str, arguments: str) -> Row:
    return synthetic(name, arguments, THREADED)


def handoff(name: str, producers: int, consumers: int, arguments: str) -> Row:
    return threaded(f"handoff-{producers}to{consumers}-{name}",
                    f"handoff producers={producers} consumers={consumers} {arguments}")


FIXED = "min=64 max=64 count=2500K"
MIXED = "min=16 max=4K count=1200K"
REDIS_CLI = "redis-cli -s {scratch}/server.sock"

ROWS = [
    synthetic("pair-16", "pair size=16 count=32M"),
    synthetic("pair-256", "pair size=256 count=32M"),
    synthetic("pair-4k", "pair size=4K count=24M"),
    synthetic("pair-64k", "pair size=64K count=3M"),
    synthetic("pair-1m", "pair size=1M count=100K"),
    synthetic("batches-tiny", "batches size=16 count=16M"),
    synthetic("churn-cached", "churn threads=1 slots=1K min=16 max=512 count=22M"),
    synthetic("churn-medium", "churn threads=1 slots=1K min=1K max=32K count=4M"),
    synthetic("churn-uniform", "uniform threads=1 slots=1K max=32K count=3M"),
    synthetic("churn-uncached", "churn threads=1 slots=512K min=16 max=512 count=1M"),
    synthetic("build-tree", "tree nodes=512K count=3"),
    synthetic("build-table", "bulk slots=320K min=16 max=512 count=3"),
    synthetic("calloc-small", "zeroed slots=1K min=16 max=4K count=4M"),
    synthetic("calloc-large", "zeroed slots=16 min=32K max=1M count=3K"),
    synthetic("realloc-strings", "append slots=1K max=4K count=6M"),
    synthetic("realloc-vectors", "grow slots=8 max=16M count=1500"),
    synthetic("realloc-doubling", "doubling max=1M count=20K"),
    Row("cxx-maps", SINGLE, "{bin}/containers maps 400000"),
    Row("cxx-rebuild", SINGLE, "{bin}/containers rebuild 800000"),
    Row("cxx-messages", SINGLE, "{bin}/containers messages 400000"),
    synthetic("large-25m", "churn threads=1 slots=4 min=5M max=25M count=80"),

    threaded("churn-2-threads", "churn threads=2 slots=4K min=16 max=1K count=32M"),
    threaded("churn-2-small", "churn threads=2 slots=1K min=8 max=512 count=40M"),
    threaded("churn-16-threads", "churn threads=16 slots=1K min=16 max=1K count=32M"),
    threaded("churn-64-threads", "churn threads=64 slots=1K min=16 max=4K count=12M"),
    threaded("churn-160-threads", "churn threads=160 slots=1K min=16 max=1K count=24M"),
    handoff("fixed", 1, 1, FIXED),
    handoff("mixed", 1, 1, MIXED),
    handoff("fixed", 1, 4, FIXED),
    handoff("mixed", 1, 4, MIXED),
    handoff("fixed", 4, 1, FIXED),
    handoff("mixed", 4, 1, MIXED),
    threaded("trade", "trade threads=4 slots=1K min=16 max=16K one_in=10 count=16M"),
    threaded("exchange", "exchange threads=4 slots=16K min=16 max=1K count=4M"),
    threaded("outlive", "outlive threads=2 generations=100 slots=8K min=16 max=1K count=12M"),
    threaded("spawn", "spawn threads=2 slots=256 min=16 max=4K count=4K"),
    threaded("false-sharing", "scratch threads=2 size=16 writes=1K count=1M"),
    threaded("large-2m", "churn threads=4 slots=16 min=64K max=2M count=20K"),

    Row("redis", PROGRAMS,
        "redis-server --port 0 --unixsocket {scratch}/server.sock --dir {scratch} "
        "--loglevel warning",
        client=f"{REDIS_CLI} --pipe <{{inputs}}/commands.resp && {REDIS_CLI} shutdown nosave"),
    Row("rocksdb", PROGRAMS,
        "db_bench --db={scratch}/rocksdb --benchmarks=fillrandom,readrandom --threads=2 --seed=1 "
        "--num=30000 --value_size=400 --write_buffer_size=8388608 --compression_type=none "
        "--disable_wal=1"),
    Row("z3", PROGRAMS, "z3 {inputs}/queries.smt2"),
    Row("lua", PROGRAMS, "lua5.4 {source}/programs/records.lua 5"),
    Row("perl", PROGRAMS, "perl {source}/programs/index.pl 2"),
    Row("python", PROGRAMS, "python3 -s {source}/programs/documents.py 3",
        {"PYTHONMALLOC": "malloc", "PYTHONHASHSEED": "1"}),
    Row("compile", PROGRAMS,
        "clang++ -std=gnu++17 -c {source}/workloads/containers.cc -o {scratch}/containers.o"),
    Row("clangd", PROGRAMS, "clangd --log=error --pch-storage=memory --tweaks= "
        "--check={source}/workloads/containers.cc"),

    # These replace what they hold many times over, so their heaps age as a server's does.
    Row("mariadb", PROGRAMS,
        "mariadbd --no-defaults --user=root --skip-grant-tables --skip-networking "
        "--socket={scratch}/server.sock --datadir={scratch} --innodb-buffer-pool-size=32M "
        "--innodb-log-file-size=16M --innodb-flush-log-at-trx-commit=0 --innodb-use-native-aio=0",
        client="{source}/programs/shop.sh {scratch}/server.sock 12000"),
    Row("ruby", PROGRAMS, "ruby {source}/programs/sessions.rb 80000"),
    Row("php", PROGRAMS, "php -n -d memory_limit=1G {source}/programs/sessions.php 150000",
        {"USE_ZEND_ALLOC": "0"}),
    Row("node", PROGRAMS, "node {source}/programs/sessions.js 100000"),
]


def by_name(name: str) -> Row:
    return next(row for row in ROWS if row.name == name)
