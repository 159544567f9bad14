"""A process may be killed between any two stores to its ledger."""

import os
import random
import socket
import subprocess
import time

from cases import program
from harness import BUILD, DEADLINE_S, MIB
from recording import FILLER

READER = program("recorder/read_ledger.c")
KILL_COUNT = 1000


def kill_and_read(host, listener, rng, env, is_steady):
    """Returns what is live, at the kill and at the peak, in MiB."""
    env = {**host.env, **env, "LD_PRELOAD": str(BUILD / "libtcm.so")}
    command = (FILLER, f"churn={rng.randrange(1 << 30)}")
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE) as filler:
        try:
            windows = []
            while not windows:  # an agent may connect too
                with listener.accept()[0] as connection:
                    windows = socket.recv_fds(connection, 16, 1)[1]
            assert not is_steady or filler.stdout.readline() == b"churn\n"
            time.sleep(rng.uniform(0, 0.002))
        finally:
            filler.kill()
    lines = host.run(READER, stdin=windows[0], preload=False).stdout.splitlines()
    os.close(windows[0])
    (now, now_strays), (peak, peak_strays) = (map(int, line.split()) for line in lines)
    assert now_strays == peak_strays == 0 or not is_steady
    return now / MIB, peak / MIB


def test_killed_at_random_instants(host):
    """The program holds 63 or 64 blocks of 1 MiB, and spends its time in the sampler."""
    seed = int(os.environ.get("TCM_TEST_SEED", 1))
    print("seed", seed)
    rng = random.Random(seed)
    for number in range(KILL_COUNT):
        host.socket.unlink(missing_ok=True)
        with socket.create_server(str(host.socket), family=socket.AF_UNIX) as listener:
            listener.settimeout(DEADLINE_S)
            if number % 3 == 0:
                # Each block is a sample that stands for itself, so the figures are exact.
                env = {"TCM_SAMPLE_INTERVAL_BYTES": "8K"}
                now, peak = kill_and_read(host, listener, rng, env, is_steady=True)
                assert 62 <= now <= 64.5 and 63 <= peak <= 65.5
            else:
                # At its widest, a sample stands for 2.54 blocks.
                now, peak = kill_and_read(host, listener, rng, {}, is_steady=number % 3 == 1)
                assert max(now, peak) <= 65 * 2.54 and (now > 10 or number % 3 == 2)
