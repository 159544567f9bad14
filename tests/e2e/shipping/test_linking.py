"""Each way to link that the manual gives puts a program on libtcm, under a private prefix."""

import os
import re

import pytest

from harness import ROOT

# It allocates only through libc, so nothing makes the linker want libtcm.
INDIRECT = """#include <stdio.h>
#include <string.h>
int main(void) { puts(strdup("ready")); fflush(stdout); return getchar(); }"""


def from_the_manual(language):
    manual = (ROOT / "docs/install.md").read_text()
    return re.search(rf"^```{language}\n(.*?)^```", manual, re.M | re.S)[1]


@pytest.fixture
def build_and_find(host, tcmd, prefix):
    """Runs a command that builds a program. That must come up in tcmd with no help."""
    def run(command, program):
        (host.directory / "example.c").write_text(INDIRECT)
        host.run("sh", "-c", command, cwd=host.directory, preload=False, timeout=300, env={
            "PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig", "CMAKE_PREFIX_PATH": str(prefix),
            "MAKEFLAGS": ""})
        host.wait_for(host.spawn(host.directory / program, preload=False).pid)

    return run


@pytest.mark.parametrize("flags, module", [
    ("-Wl,--as-needed", "tcm"),
    ("-Wl,--as-needed -fuse-ld=gold", "tcm"),
    ("-static", "--static tcm"),
    ("-Wl,--gc-sections", "tcm-static"),
    ("-static", "tcm-static"),
    ("-static-pie", "tcm-static"),
])
def test_pkg_config(build_and_find, flags, module):
    build_and_find(f"cc {flags} example.c $(pkg-config --cflags --libs {module})", "a.out")


@pytest.mark.parametrize("target", ["tcm::tcm", "tcm::static", "tcm", "tcm-static"])
def test_cmake(host, build_and_find, target):
    lists = from_the_manual("cmake")
    if "::" not in target:
        lists = lists.replace("find_package(tcm 0.2 REQUIRED)", "find_package(PkgConfig)\n"
                              f"pkg_check_modules(TCM REQUIRED IMPORTED_TARGET {target})")
        target = "PkgConfig::TCM"
    (host.directory / "CMakeLists.txt").write_text(lists.replace("tcm::tcm", target))
    build_and_find("LDFLAGS=-Wl,--as-needed cmake -B out && cmake --build out", "out/example")


@pytest.mark.parametrize("target", ["tcm::tcm", "tcm::static"])
def test_cmake_through_a_static_library_and_installed(host, build_and_find, target):
    """CMake passes on no link options of a private dependency."""
    (host.directory / "core.c").write_text("int core;")
    (host.directory / "CMakeLists.txt").write_text(
        from_the_manual("cmake").replace("tcm::tcm", "core") + f"""
        add_library(core STATIC core.c)
        target_link_libraries(core PRIVATE {target})
        install(TARGETS example)""")
    build_and_find("LDFLAGS=-Wl,--as-needed cmake -B out -DCMAKE_INSTALL_RPATH_USE_LINK_PATH=ON && "
                   "cmake --build out && cmake --install out --prefix installed",
                   "installed/bin/example")


def test_rust(host, build_and_find):
    (host.directory / "build.rs").write_text(from_the_manual("rust"))
    (host.directory / "Cargo.toml").write_text(
        '[package]\nname = "example"\nversion = "0.1.0"\nedition = "2021"\n')
    (host.directory / "src").mkdir()
    (host.directory / "src/main.rs").write_text(
        "fn main() { std::io::stdin().read_line(&mut String::new()).unwrap(); }")
    build_and_find("cargo build --offline --target-dir out", "out/debug/example")


def test_the_checking_library_is_installed(host, prefix):
    library = host.run("pkg-config", "--variable=checkinglib", "tcm", preload=False,
                       env={"PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig"}).stdout.strip()
    (host.directory / "overrun.c").write_text(
        "#include <stdlib.h>\nint main(void) { char *p = malloc(5); p[5] = 0; free(p); }")
    host.run("cc", "-w", "-fno-builtin", "overrun.c", cwd=host.directory, preload=False)
    result = host.run(host.directory / "a.out", env={"LD_PRELOAD": library}, status=-6)
    assert "write past the end" in result.stderr
    # It has libtcm's soname, so ldconfig must never see it.
    assert os.path.dirname(library) != f"{prefix}/lib"
