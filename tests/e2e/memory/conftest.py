"""These tests borrow the cgroups and the puppets of host/."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "host"))
