import importlib

import pytest

from hemap_common.moved import MOVED


@pytest.mark.parametrize("name", [name for name in MOVED if ".ros." in name])
def test_a_moved_ros_module_imports_by_its_released_name(name):
    assert importlib.import_module(name) is importlib.import_module(MOVED[name])
