"""Finds the cases of a program that is written with cases.h."""

import re

import pytest
from harness import BUILD, ROOT


def program(source):
    """`source` is named from tests/e2e, such as "compat/operators.cc"."""
    return (BUILD / "tests/e2e" / source).with_suffix("")


def cases(*sources):
    """Parameters for pytest: the command line of each case."""
    return [
        pytest.param([program(source), name], id=name)
        for source in sources
        for name in re.findall(r"^CASE\((\w+)\)", (ROOT / "tests/e2e" / source).read_text(), re.M)
    ]
