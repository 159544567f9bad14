"""Seeded inputs for the real programs, too large to keep in the repository."""

import random
from collections.abc import Iterator
from pathlib import Path


def _redis_commands(rng: random.Random) -> Iterator[list[str]]:
    """A cache's traffic over strings, hashes, lists and sorted sets, with mostly small values."""
    for _ in range(250_000):
        key = rng.randrange(100_000)
        value = "v" * int(8 * 128 ** rng.random())
        yield rng.choice([
            ["SET", f"string:{key}", value],
            ["SET", f"string:{key}", value, "EX", "3600"],
            ["GET", f"string:{key}"],
            ["APPEND", f"string:{key}", value],
            ["DEL", f"string:{key}"],
            ["HSET", f"hash:{key % 5000}", f"field:{key}", value],
            ["LPUSH", f"list:{key % 2000}", value],
            ["RPOP", f"list:{key % 2000}"],
            ["ZADD", f"ranks:{key % 50}", str(rng.randrange(10**6)), f"member:{key}"],
        ])
    yield ["FLUSHALL"]


def _redis_protocol(rng: random.Random) -> Iterator[str]:
    for words in _redis_commands(rng):
        yield f"*{len(words)}\r\n" + "".join(f"${len(word)}\r\n{word}\r\n" for word in words)


def _z3_queries(rng: random.Random) -> Iterator[str]:
    """Many small queries over integers, an array and a function, as a program verifier asks."""
    variable_count = 24

    def term(depth: int) -> str:
        if depth == 0:
            return f"x{rng.randrange(variable_count)}"
        left, right = term(depth - 1), term(rng.randrange(depth))
        return rng.choice([
            f"(+ {left} {right})", f"(- {left} {rng.randrange(100)})", f"(f {left})",
            f"(select (store heap {right} 0) {left})", f"(ite (< {left} 0) {right} 1)"])

    yield "(declare-fun f (Int) Int) (declare-const heap (Array Int Int))\n"
    for index in range(variable_count):
        yield f"(declare-const x{index} Int)\n"
    for _ in range(500):
        yield "(push)\n"
        for _ in range(5):
            yield f"(assert (or (< {term(2)} {term(1)}) (= {term(2)} {term(1)})))\n"
        yield "(check-sat) (pop)\n"


def generate(folder: Path) -> None:
    """Writes the inputs that are missing, or older than this module."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, pieces in ("commands.resp", _redis_protocol), ("queries.smt2", _z3_queries):
        path = folder / name
        if not path.exists() or path.stat().st_mtime < Path(__file__).stat().st_mtime:
            partial = path.with_suffix(".partial")
            partial.write_bytes("".join(pieces(random.Random(1))).encode())
            partial.replace(path)
