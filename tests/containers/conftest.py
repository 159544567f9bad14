"""Images that are built from Debian's packages, with no registry."""

import os
import subprocess

import pytest

from tests.e2e.conftest import host, tcmd, unstarted_tcmd  # noqa: F401

from harness import BUILD, ROOT
from podman import BASE_IMAGE, REDIS_IMAGE, TCM_IMAGE, podman


def make_base_image():
    tree = BUILD / "containers/base"
    subprocess.run(["rm", "-rf", "--one-file-system", tree], check=True)
    tree.mkdir(parents=True)
    subprocess.run(["unshare", "--mount", "debootstrap", "--variant=minbase", "bookworm", tree,
                    *os.environ.get("DEBIAN_MIRROR", "").split()], check=True)
    with subprocess.Popen(["tar", "-C", tree, "-c", "."], stdout=subprocess.PIPE) as archive:
        podman("import", "-", BASE_IMAGE, stdin=archive.stdout)
    subprocess.run(["rm", "-rf", "--one-file-system", tree], check=True)


@pytest.fixture(scope="session")
def images():
    if not podman("images", "--quiet", BASE_IMAGE):
        make_base_image()
    build = ("build", "--network=host", "--pull=never", "--layers")
    recipe = f"FROM {BASE_IMAGE}\nRUN apt-get update && apt-get install -y redis-server\n" \
             'CMD ["redis-server", "--save", ""]\n'
    podman(*build, "--tag", REDIS_IMAGE, "--file", "-", BUILD / "deb", input=recipe)
    podman(*build, "--tag", TCM_IMAGE, "--build-arg", f"BASE={BASE_IMAGE}",
           "--file", ROOT / "deploy/Containerfile", BUILD / "deb")
