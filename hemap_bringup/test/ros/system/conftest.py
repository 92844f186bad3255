import pytest
import yaml

from hemap_common.geometry.primitives import box
from hemap_site.cad.formats.stl import stl_bytes
from hemap_site.store import save_site


@pytest.fixture
def stack(watched):
    """The module's `watched` stack, left with no mission or fault for the next test."""
    with watched.tidied() as stack:
        yield stack


@pytest.fixture(scope="session")
def two_rooms_folder(two_rooms, tmp_path_factory):
    return save_site(two_rooms, tmp_path_factory.mktemp("site") / "site")


@pytest.fixture(scope="session")
def plank_in_the_door(tmp_path_factory):
    """An objects file for the two rooms. The plank is lower than the lidar."""
    folder = tmp_path_factory.mktemp("objects")
    (folder / "plank.stl").write_bytes(stl_bytes(box((0, 0, 0.03), (0.1, 0.5, 0.06))))
    objects = [{"name": "plank", "mesh": "plank.stl", "position": [1.5, 0.75, 0]}]
    (folder / "objects.yaml").write_text(yaml.safe_dump(objects))
    return folder / "objects.yaml"
