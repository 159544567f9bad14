"""Installs the build that is under test."""

import os
import subprocess

from harness import BUILD, ROOT


def make(*arguments):
    subprocess.run(["make", "-s", "-o", "all", f"BUILD={BUILD}", "DESTDIR=", *arguments], cwd=ROOT,
                   env={**os.environ, "MAKEFLAGS": ""}, check=True)


def environment_of(prefix):
    return {"PATH": f"{prefix}/bin:{os.environ['PATH']}", "LD_LIBRARY_PATH": f"{prefix}/lib",
            "PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig"}
