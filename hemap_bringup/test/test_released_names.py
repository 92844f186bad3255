"""Programs written for an earlier release keep working."""

import importlib
from pathlib import Path

import pytest

from hemap_common.moved import MOVED

RELEASED = Path(__file__).with_name("released_modules.txt").read_text().split()


@pytest.mark.parametrize("name", [name for name in RELEASED if ".ros" not in name])
def test_a_released_module_imports(name):
    assert importlib.import_module(name).__name__ == MOVED.get(name, name)


def test_an_old_name_is_the_same_module():
    import hemap_common.errors
    import hemap_site.errors

    assert hemap_site.errors is hemap_common.errors
