"""tcmd --check passes only a command line with which tcmd would start."""

import os

import pytest

from harness import BUILD

TCMD = (BUILD / "tcmd", "--config", os.devnull)
ETCD = "--etcd=127.0.0.1:1"


@pytest.mark.parametrize("options, message", [
    (["--metrics=9464"], "--metrics takes HOST:PORT"),
    (["--metrics=:0"], "--metrics takes HOST:PORT"),
    (["--metrics=a:65536"], "--metrics takes HOST:PORT"),
    (["--metrics=http://a:1"], "--metrics takes HOST:PORT"),
    (["--metrics=a:1:2"], "--metrics takes HOST:PORT"),
    (["--etcd=127.0.0.1"], "write it as https://HOST:PORT"),
    (["--etcd=:2379"], "write it as https://HOST:PORT"),
    ([ETCD, "--etcd-cacert=missing"], "cannot read missing"),
    ([ETCD, "--etcd-prefix=" + "x" * 200], "at most 128 bytes"),
    (["--host-label=/zone=a"], "takes KEY=VALUE"),
    (["--host-label=zone=a/b"], "takes KEY=VALUE"),
    (["--socket=" + "x" * 120], "longer than 107 bytes"),
])
def test_it_refuses_what_a_start_refuses(host, options, message):
    checked, started = (host.run(*TCMD, *options, *check, preload=False, status=None, timeout=10)
                        for check in (["--check"], []))
    assert checked.returncode == started.returncode != 0 and checked.stdout == ""
    assert message in checked.stderr and message in started.stderr


def test_it_reads_the_certificates(host):
    result = host.run(*TCMD, "--check", ETCD, "--etcd-cacert", __file__, preload=False, status=1)
    assert "must be a certificate in PEM" in result.stderr


@pytest.mark.parametrize("address", [":9464", "[::1]:9464", "[fe80::1%lo]:9464", "a.invalid:9464"])
def test_it_passes_good_options_and_needs_no_network(host, address):
    result = host.run(*TCMD, "--check", ETCD, "--host-name=a", "--metrics", address, preload=False)
    assert (result.stdout, result.stderr) == ("[daemon]\n", "")


@pytest.mark.parametrize("option", ["--check", "--help", "--version"])
def test_output_that_cannot_be_written_is_a_failure(host, option):
    result = host.run("sh", "-c", '"$@" >/dev/full', "sh", *TCMD, option, preload=False, status=1)
    assert "No space left on device" in result.stderr
