"""Fixtures that the tests of every package share."""

import re
from pathlib import Path

import pytest

# Imported now, or pytest would take the outer ROS package folders for the Python packages.
import hemap_bringup  # noqa: F401
import hemap_common  # noqa: F401
import hemap_estimation  # noqa: F401
import hemap_planner  # noqa: F401
import hemap_sim  # noqa: F401
import hemap_site  # noqa: F401


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data, which is not part of the repository."""
    folder = Path(__file__).resolve().parent.parent / "shared"
    if not (folder / "sites").is_dir():
        pytest.skip(f"needs the reference data in {folder}")
    return folder


@pytest.fixture(scope="session")
def code_block():
    """Gives the first block of code in a language on a page of the docs."""

    def read(page, language):
        text = (Path(__file__).parent / "docs" / page).read_text("utf-8")
        return re.search(rf"```{language}\n(.*?)```", text, re.DOTALL)[1]

    return read


@pytest.fixture(scope="session")
def patrol_package(code_block, tmp_path_factory):
    """A folder for PYTHONPATH with the documented strategy, as `pip install` would leave it."""
    folder = tmp_path_factory.mktemp("patrol")
    (folder / "patrol.py").write_text(code_block("strategies.md", "python"))
    declared = re.search(r'entry-points\."(.+)"]\n(.+)', code_block("strategies.md", "toml"))
    metadata = folder / "patrol-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: patrol\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(f"[{declared[1]}]\n" + declared[2].replace('"', ""))
    return folder


@pytest.fixture(scope="session")
def two_rooms_surface():
    """3 x 1.5 m inside, 0.6 m high, with a wall at x = 1.5 that is open for 0.45 < y < 1.05."""
    from hemap_common.geometry.primitives import box
    from hemap_common.geometry.surface import merge

    return merge(
        [
            box((1.5, 0.75, -0.01), (3.04, 1.54, 0.02)),
            *(box((x, 0.75, 0.3), (0.02, 1.54, 0.6)) for x in (-0.01, 3.01)),
            *(box((1.5, y, 0.3), (3.0, 0.02, 0.6)) for y in (-0.01, 1.51)),
            *(box((1.5, y, 0.3), (0.02, 0.45, 0.6)) for y in (0.225, 1.275)),
        ]
    )


@pytest.fixture(scope="session")
def two_rooms(two_rooms_surface):
    """Regions "1" (x < 1.5) and "2", with tags and the floor at z = 0."""
    from hemap_site.build import build_site
    from hemap_site.spec import SiteSpec

    return build_site(SiteSpec(mesh="two rooms", start=(0.75, 0.75, 0)), two_rooms_surface)


@pytest.fixture(scope="session")
def shelves(two_rooms_surface):
    """`two_rooms` with a rail 0.11 m high at x = 0.4, and a shelf 0.4 m up the west wall."""
    from hemap_common.geometry.primitives import box
    from hemap_common.geometry.surface import merge
    from hemap_site.build import build_site
    from hemap_site.spec import SiteSpec

    parts = [box((0.4, 0.75, 0.055), (0.05, 0.4, 0.11)), box((0.04, 0.3, 0.39), (0.08, 0.3, 0.02))]
    spec = SiteSpec(mesh="shelves", start=(0.9, 0.75, 0))
    return build_site(spec, merge([two_rooms_surface, *parts]))


@pytest.fixture(scope="session")
def builtin_site():
    from hemap_site.builtin import builtin_tank

    return builtin_tank()


@pytest.fixture(scope="session")
def paper_site(shared):
    from hemap_site.build import build_site
    from hemap_site.spec import read_spec

    return build_site(read_spec(shared / "sites/ballast_tank/site.yaml"))
