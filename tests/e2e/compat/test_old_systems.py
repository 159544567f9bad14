"""libtcm's fallbacks, on a system that is made to look like glibc 2.28 and Linux 4.18."""

import os
import re
import subprocess

import pytest
from cases import cases, program
from harness import BUILD, MIB, rss_bytes, thread_count, wait_until

OLD_KERNEL = program("compat/old_kernel.c")
NEWER_NAMES = [b"__libc_single_threaded", b"_dl_find_object", b"__nptl_nthreads"]


@pytest.fixture
def old_glibc(host):
    """The environment for a copy of libtcm that asks glibc for the newer things by wrong names."""
    image = (BUILD / "libtcm.so").read_bytes()
    for name in NEWER_NAMES:
        assert name + b"\0" in image
        image = image.replace(name + b"\0", name[:-1] + b"?\0")
    (host.directory / "libtcm.so").write_bytes(image)
    return {"LD_PRELOAD": str(host.directory / "libtcm.so"), "TCM_RELEASE_DELAY_MS": "100"}


@pytest.mark.parametrize("case", cases("guest/signals.c", "guest/libc_locks.c", "host/forking.c"))
def test_hard_moments_while_sampling(host, tcmd, old_glibc, case):
    env = {**old_glibc, "TCM_SAMPLE_INTERVAL_BYTES": "256K"}
    # Spawned, so that a child that it leaves behind is ended with it.
    process = host.spawn(*case, env=env, cwd=host.directory, stderr=subprocess.PIPE)
    _, errors = process.communicate(timeout=90)
    assert (process.returncode, errors) == (0, "")


def test_threads_are_kept_apart(host, old_glibc):
    host.run(OLD_KERNEL, program("compat/jemalloc_calls.c"), "random_calls_with_every_flag",
             env=old_glibc)


def test_stacks_are_the_same(host, old_glibc):
    def deepest_stack(env):
        host.run(program("compat/jemalloc_libtcm.c"), "the_profiler_is_switched_on_late", env=env,
                 cwd=host.directory)
        stacks = re.findall(r"^@ (.*)", (host.directory / "named.heap").read_text(), re.M)
        # Modules move by whole pages from run to run.
        return max([frame[-3:] for frame in stack.split()] for stack in stacks)

    stack = deepest_stack(old_glibc)
    assert len(stack) >= 4 and stack == deepest_stack({})


@pytest.mark.parametrize("agent", ["auto", "on"])
def test_a_process_is_listed_tuned_and_released(host, tcmd, old_glibc, agent):
    script = ("import os, sys; held = [bytes(range(250)) * 4 for _ in range(64000)]; print()\n"
              "input(); del held; print(); input(); os.close(1); input()")
    child = host.spawn(OLD_KERNEL, "/usr/bin/python3", "-uc", script, env={
        **old_glibc, "TCM_AGENT": agent, "TCM_RELEASE_DELAY_MS": "-1"})

    def step():
        os.write(child.stdin.fileno(), b"\n")
        return child.stdout.readline()

    child.stdout.readline()
    host.wait_for(child.pid)
    step()
    wait_until(lambda: thread_count(child.pid) == 2, "the agent")
    before = rss_bytes(child.pid)
    host.tcmctl("set", child.pid, "release_delay_ms=0")
    wait_until(lambda: rss_bytes(child.pid) < before - 40 * MIB, "the release")
    assert step() == "", "the agent keeps no copy of the pipe"
