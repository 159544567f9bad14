"""Runs podman."""

import os
import subprocess
from pathlib import Path

BASE_IMAGE = "localhost/tcm-test-debian"
REDIS_IMAGE = "localhost/tcm-test-redis"
TCM_IMAGE = "localhost/tcm-test-tcm"


def podman(*arguments, status=0, **options):
    env = os.environ | {"CONTAINERS_CONF": str(Path(__file__).with_name("containers.conf"))}
    result = subprocess.run(["podman", *map(str, arguments)], env=env, capture_output=True,
                            text=True, timeout=600, **options)
    assert status in (None, result.returncode), result.stderr
    return result.stdout.strip()
