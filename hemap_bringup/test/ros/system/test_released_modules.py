"""The released modules that need ROS import from colcon's install, and so does `hemap`."""

import importlib
from pathlib import Path

import pytest
from ament_index_python import get_package_prefix

from hemap_common.moved import MOVED

RELEASED = (Path(__file__).parents[2] / "released_modules.txt").read_text().split()


@pytest.mark.parametrize("name", [name for name in RELEASED if ".ros" in name])
def test_a_released_module_imports(name):
    assert importlib.import_module(name).__name__ == MOVED.get(name, name)


def test_colcon_installs_the_typed_hemap_module():
    import hemap

    assert Path(hemap.__file__).is_relative_to(get_package_prefix("hemap_bringup"))
    assert Path(hemap.__file__).with_name("py.typed").exists()
    assert callable(hemap.detect)
