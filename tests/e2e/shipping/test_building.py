"""The build on other systems than this one: with their flags, and with less installed."""

import os

import pytest

from cases import cases
from harness import ROOT

# What Ubuntu's and Fedora's packages are built with.
CFLAGS = "-O2 -flto=auto -ffat-lto-objects -fstack-protector-strong -D_FORTIFY_SOURCE=2"
LDFLAGS = "-Wl,-Bsymbolic-functions -Wl,--as-needed -flto=auto"


def make(host, *arguments, **options):
    return host.run("make", "-s", f"-j{os.cpu_count()}", f"BUILD={host.directory}/build",
                    *arguments, cwd=ROOT, env={"MAKEFLAGS": ""}, preload=False, timeout=900,
                    **options)


def hiding(host, header, text="#error"):
    """CPPFLAGS under which the header has this text."""
    path = host.directory / "hidden" / header
    path.parent.mkdir(parents=True)
    path.write_text(text + "\n")
    return f"CPPFLAGS=-I{host.directory}/hidden"


def test_the_library_alone_with_a_distributions_flags(host, tcmd):
    """Also without the programs' dependencies, and as on RHEL without protobuf-c's archive."""
    make(host, "install-lib", f"PREFIX={host.directory}", "DESTDIR=", f"CFLAGS={CFLAGS}",
         f"LDFLAGS={LDFLAGS}", "STATIC_PROTOBUF=", hiding(host, "event2/event.h"))
    assert not (host.directory / "build/obj").exists()
    env = {"LD_PRELOAD": f"{host.directory}/lib/libtcm.so.1"}
    host.wait_for(host.spawn("cat", env={**env, "TCM_AGENT": "on"}).pid)
    for case in cases("compat/replaced_operators.cc", "guest/first_malloc.cc"):
        host.run(*case.values[0], env=env)


@pytest.mark.parametrize("target, header, text, sentence", [
    ("lib", "protobuf-c/protobuf-c.h", "#define PROTOBUF_C_VERSION_NUMBER 1002001",
     "tcm needs protobuf-c 1.3 or later: install libprotobuf-c-dev on Debian"),
    ("lib", "features.h", "#define __GLIBC_PREREQ(major, minor) (minor <= 17)",
     "tcm needs the headers of glibc 2.28 or later"),
    ("all", "nghttp2/nghttp2.h", "#error", "tcm needs nghttp2: install libnghttp2-dev on Debian"),
])
def test_a_missing_or_old_dependency_gets_one_sentence(host, target, header, text, sentence):
    errors = make(host, target, hiding(host, header, text), status=2).stderr
    assert errors.startswith(sentence) and errors.count("tcm needs") == 1
    assert "error:" not in errors
