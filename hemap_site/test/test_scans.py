"""Point clouds as the reference."""

import re

import numpy as np
import pytest

from hemap_common.errors import InputError
from hemap_common.geometry.surface import open3d
from hemap_site.build import build_site
from hemap_site.cad import scan
from hemap_site.cad.formats import contents
from hemap_site.cad.meshes import read_mesh, read_model
from hemap_site.spec import read_spec

STATIONS = np.array([[0.8, 0.7, 0.3], [2.2, 0.8, 0.3]])
PUDDLE = 2.4, 0.4


@pytest.fixture(scope="module")
def scans(two_rooms_surface):
    """Each station's points about itself, with 1 mm of noise. A puddle returns none."""
    rng, found = np.random.default_rng(0), []
    for station in STATIONS:
        rays = rng.normal(size=(300_000, 3))
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        ranges = two_rooms_surface.cast(station, rays).distance + rng.normal(0, 0.001, len(rays))
        points = (rays * ranges[:, None])[np.isfinite(ranges)]
        found.append(points[np.abs((points + station)[:, :2] - PUDDLE).max(axis=1) > 0.15])
    return found


def write(path, points, **options):
    library = open3d()
    cloud = library.geometry.PointCloud(library.utility.Vector3dVector(points))
    library.io.write_point_cloud(str(path), cloud, **options)
    return path


@pytest.fixture(scope="module")
def cloud(scans):
    return np.concatenate([own + station for own, station in zip(scans, STATIONS, strict=True)])


@pytest.fixture(scope="module")
def site(cloud, tmp_path_factory):
    strays = [[1, 0.7, 0.2], [400, 0, 0], [np.nan] * 3]
    path = write(tmp_path_factory.mktemp("scan") / "scan.ply", np.vstack([cloud, strays]) * 1000)
    return build_site(read_spec(path, units="mm"))


def test_a_scan_gives_the_models_regions_and_surface(site, two_rooms):
    assert (site.graph.names, site.graph.edges) == (two_rooms.graph.names, two_rooms.graph.edges)
    assert site.floor_z == pytest.approx(0, abs=0.002)
    points = site.patches.points
    errors = np.linalg.norm(two_rooms.surface.closest(points)[0] - points, axis=1)
    assert np.median(errors) < 0.001 and errors.max() < 0.02
    assert site.upward_area.total == pytest.approx(4.5 - 0.09, rel=0.05)


def test_what_the_scan_did_not_see_stays_unknown(site):
    places = np.array([[*PUDDLE, 0.03], [2.4, 1.1, 0.03], [0.03, 0.7, 0.03]])
    assert site.unknown[site.grid.cells(places)].tolist() == [True, False, False]
    assert site.exclusion_mask(places).tolist() == [True, False, False]
    assert site.grid.region[site.grid.cells(places[0])] < 0
    assert np.abs(site.patches.points[:, :2] - PUDDLE).max(axis=1).min() > 0.12
    (warning,) = site.warnings
    assert float(re.search(r"no points for (\S+) m2", warning)[1]) == pytest.approx(0.09, abs=0.04)
    assert "near (2.40, 0.40)" in warning


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.ply", {}),
        ("a.ply", {"write_ascii": True}),
        ("a.pcd", {}),
        ("a.pcd", {"write_ascii": True}),
        ("a.pcd", {"compressed": True}),
    ],
)
def test_each_form_is_read_whole_or_refused(cloud, tmp_path, monkeypatch, name, options):
    path = write(tmp_path / name, cloud[:2000], **options)
    np.testing.assert_allclose(read_model(path).shape, cloud[:2000], atol=1e-5)
    with pytest.raises(InputError, match="only points"):
        read_mesh(path)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(InputError, match=f"{name}.*cut off"):
        read_model(path)
    monkeypatch.setattr(contents, "MAX_POINTS", 1500)
    with pytest.raises(InputError, match="2,000 points, over the limit"):
        read_model(path)


def test_the_scans_of_an_e57_file_are_placed_by_their_poses(scans, tmp_path, monkeypatch):
    pye57 = pytest.importorskip("pye57", reason="needs the e57 extra")
    half_turn = np.array([0, 0, 0, 1.0])
    with pye57.E57(str(tmp_path / "a.e57"), mode="w") as file:
        for own, station in zip(scans, STATIONS, strict=True):
            columns = zip("XYZ", (own[:1000] * (-1, -1, 1)).T.copy(), strict=True)
            fields = {f"cartesian{axis}": values for axis, values in columns}
            file.write_scan_raw(fields, rotation=half_turn, translation=station)
    expected = np.vstack([scans[0][:1000] + STATIONS[0], scans[1][:1000] + STATIONS[1]])
    np.testing.assert_allclose(read_model(tmp_path / "a.e57").shape, expected, atol=1e-5)
    monkeypatch.setattr(contents, "MAX_POINTS", 1500)
    with pytest.raises(InputError, match="2,000 points, over the limit"):
        read_model(tmp_path / "a.e57")


def test_scans_that_are_refused(cloud, tmp_path, monkeypatch):
    def refusal(points):
        with pytest.raises(InputError, match=r"a\.ply") as error:
            build_site(read_spec(write(tmp_path / "a.ply", points)))
        return str(error.value)

    assert "--units mm" in refusal(cloud * 1000)
    assert "too sparse" in refusal(np.random.default_rng(0).random((2000, 3)) * (3, 3, 1))
    assert "m3, over the limit of 800" in refusal(cloud * 7)
    monkeypatch.setattr(scan, "MAX_SCANNED_AREA", 5)
    assert "m2 of surface, over the limit" in refusal(cloud)
