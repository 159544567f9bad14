"""What is copied while a process is stopped: its private pages, and little else.

No test here takes a time. They count what tcmctl asks of the kernel before it lets the process go.
"""

import re

import pytest
from dumps import answers, start_case
from harness import BUILD, GIB, MIB

OLD_KERNEL = ("-e", "inject=ioctl:error=ENOTTY")


def path_and_calls_during_the_stop(host, process, *strace_options):
    log = host.directory / "calls"
    calls = ("-e", "trace=ptrace,ioctl,pread64,process_vm_readv", *strace_options)
    tcmctl = (BUILD / "tcmctl", "heap", "path", process.pid, process.facts["address"])
    assert answers(process)
    path = host.run("strace", "-f", "-s0", "-o", log, *calls, *tcmctl, preload=False).stdout
    text = log.read_text()
    return path, text[text.index("PTRACE_SEIZE"):text.index("PTRACE_DETACH")]


def bytes_read(calls):
    return sum(map(int, re.findall(r"process_vm_readv.* = (\d+)$", calls, re.M)))


@pytest.mark.parametrize("kernel", [(), OLD_KERNEL], ids=["scan", "entries"])
@pytest.mark.parametrize("size", [GIB // 2, 8 * GIB])
def test_a_reservation_is_a_root_and_is_not_walked(host, size, kernel):
    process = start_case(host, "reserving", size)
    path, calls = path_and_calls_during_the_stop(host, process, *kernel)
    assert path.startswith("an anonymous mapping")
    assert calls.count("\n") < 1000 and bytes_read(calls) < 16 * MIB


@pytest.mark.parametrize("size", [MIB, 64 * MIB])
def test_shared_memory_is_a_root_and_little_of_it_is_read_in_the_stop(host, size):
    path, calls = path_and_calls_during_the_stop(host, start_case(host, "sharing", size))
    assert path.startswith("a mapping of /dev/zero") and bytes_read(calls) < 16 * MIB


@pytest.mark.parametrize("count", [100, 10000])
def test_scattered_pages_are_all_read(host, count):
    process = start_case(host, "scattered", count)
    assert host.json("heap", "top", process.pid)["reachable"]["objects"] >= count
    assert host.json("heap", "leaks", process.pid)["objects"] == 0


def test_the_text_says_how_long_the_stop_was(host):
    process = start_case(host, "idle")
    for verb in ("summary", "types"):
        text = host.tcmctl("heap", verb, process.pid).stdout
        assert re.search(rf"^Process {process.pid} was stopped for \d+ ms\.$", text, re.M)
