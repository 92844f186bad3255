"""`import hemap` works from colcon's install."""

from pathlib import Path

from ament_index_python import get_package_prefix


def test_colcon_installs_the_typed_hemap_module():
    import hemap

    assert Path(hemap.__file__).is_relative_to(get_package_prefix("hemap_bringup"))
    assert Path(hemap.__file__).with_name("py.typed").exists()
    assert callable(hemap.detect)
