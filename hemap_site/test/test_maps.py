"""Nav2 maps, and keep-out zones."""

import re

import numpy as np
import pytest
from matplotlib.path import Path as Outline
from PIL import Image

from hemap_common.errors import InputError
from hemap_site.build import build_site
from hemap_site.cad.formats.stl import stl_bytes
from hemap_site.floor.maps import map_files, read_map
from hemap_site.floor.zones import cells_in_polygon, keep_out_cells
from hemap_site.spec import KeepOutSpec, read_spec

GREYS = np.array([[0, 205, 254], [254, 254, 0]], np.uint8)
VALUES = [[0, 0, 100], [100, -1, 0]]


def write_map(folder, pixels=GREYS, colours="L", **keys):
    keys = {
        "image": "mask.pgm",
        "resolution": 0.5,
        "origin": [0, 0, 0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
        **keys,
    }
    Image.fromarray(pixels).convert(colours).save(folder / keys["image"])
    (folder / "mask.yaml").write_text("".join(f"{k}: {v}\n" for k, v in keys.items()))
    return folder / "mask.yaml"


@pytest.mark.parametrize("colours", ["L", "P", "RGB"])
def test_png_colour_modes(tmp_path, colours):
    assert read_map(write_map(tmp_path, colours=colours, image="a.png")).values.tolist() == VALUES


@pytest.mark.parametrize("colours", ["LA", "RGBA"])
def test_opacity_is_averaged_in_as_by_nav2(tmp_path, colours):
    values = read_map(write_map(tmp_path, colours=colours, image="a.png")).values
    assert values.tolist() == [[0, 0, 100], [100, 0, 0]]


def test_sixteen_bits(tmp_path):
    path = write_map(tmp_path, GREYS.astype(np.uint16) * 257, "I;16", image="a.png")
    assert read_map(path).values.tolist() == VALUES


@pytest.mark.parametrize(
    "data",
    [
        b"P5\n# CREATOR: GIMP\n3 2\n# more\n255\n" + GREYS.tobytes(),
        b"P2\n# plain\n3 2\n255\n0 205 254\n254 254 0\n",
    ],
)
def test_comments_in_a_pgm_header(tmp_path, data):
    path = write_map(tmp_path)
    (tmp_path / "mask.pgm").write_bytes(data)
    assert read_map(path).values.tolist() == VALUES


def test_negate_scale_and_raw(tmp_path):
    assert read_map(write_map(tmp_path, 255 - GREYS, negate=1)).values.tolist() == VALUES
    ramp = np.array([[0, 100, 255]], np.uint8)
    scaled = write_map(tmp_path, ramp, mode="scale", free_thresh=0, occupied_thresh=1)
    assert read_map(scaled).values.tolist() == [[100, 61, 0]]
    assert read_map(write_map(tmp_path, ramp, mode="Raw")).values.tolist() == [[0, 100, -1]]


def test_the_origins_yaw_is_honoured(tmp_path):
    mask = read_map(write_map(tmp_path, origin=[10, 20, np.pi / 2]))
    points = np.array([[9.75, 21.25], [9.25, 20.25], [11.25, 20.25]])
    assert mask.is_occupied(points).tolist() == [True, True, False]


def test_unknown_grey_that_reads_as_free_gets_a_warning(tmp_path):
    assert read_map(write_map(tmp_path)).warnings == ()
    assert "0.196" in read_map(write_map(tmp_path, free_thresh=0.25)).warnings[0]


@pytest.mark.parametrize("colours", ["L", "RGBA"])
def test_the_threshold_that_is_advised_makes_the_grey_unknown(tmp_path, colours):
    image = {"colours": colours, "image": "a.png"}
    (warning,) = read_map(write_map(tmp_path, free_thresh=0.25, **image)).warnings
    advised = float(re.search(r"Set free_thresh to (0\.\d+)", warning)[1])
    mended = read_map(write_map(tmp_path, free_thresh=advised, **image))
    assert (mended.values.tolist(), mended.warnings) == (VALUES, ())


def test_nav2s_own_files(shared):
    assert "reads as free" in read_map(shared / "maps/depot.yaml").warnings[0]
    mask = read_map(shared / "maps/depot_keepout.yaml").values
    pixels = np.asarray(Image.open(shared / "maps/depot_keepout.pgm"))
    np.testing.assert_array_equal(mask[::-1] == 100, pixels < 0.35 * 255)


def test_the_image_size_limit(tmp_path):
    path = write_map(tmp_path)
    for side in (9000, 90_000):
        (tmp_path / "mask.pgm").write_bytes(b"P5\n%d %d\n255\n" % (side, side))
        with pytest.raises(InputError, match="image size limit"):
            read_map(path)


@pytest.mark.parametrize("name", ["mask.yaml", "mask.pgm", "mask.png"])
def test_a_damaged_map_is_read_or_refused(tmp_path, damage, name):
    path = write_map(tmp_path, image=name.replace("yaml", "pgm"))
    damage(tmp_path / name, lambda: read_map(path))


def test_polygons_agree_with_matplotlib(two_rooms):
    grid = two_rooms.grid
    centres = grid.centres(*np.indices(grid.free.shape)).reshape(-1, 2)
    for outline in np.random.default_rng(0).uniform(-1, 4, (20, 7, 2)):
        expected = Outline(outline).contains_points(centres)
        np.testing.assert_array_equal(cells_in_polygon(grid, outline).ravel(), expected)


def test_zones_thinner_than_a_cell_count(two_rooms, tmp_path):
    line = np.full((300, 300), 254, np.uint8)
    line[:, 101] = 0
    for zone in (
        {"box": (1.01, 0, 1.012, 3)},
        {"mask": write_map(tmp_path, line, resolution=0.01)},
    ):
        cells, _ = keep_out_cells(two_rooms.grid, [KeepOutSpec(**zone)])
        assert cells[5:-5].any(axis=1).all()


def test_a_zone_that_misses_the_site_gets_a_warning(two_rooms):
    _, warnings = keep_out_cells(two_rooms.grid, [KeepOutSpec(name="sump", box=(50, 0, 60, 9))])
    assert "'sump' covers none" in warnings[0]


@pytest.mark.parametrize(
    "zones", ["mask.yaml", "[{mask: mask.yaml}]", "[[[1, 0], [1.5, 0], [1.5, 0.5], [1, 0.5]]]"]
)
def test_the_robot_and_nav2_keep_out(two_rooms, tmp_path, zones):
    write_map(tmp_path, GREYS[1:])
    (tmp_path / "a.stl").write_bytes(stl_bytes(two_rooms.surface))
    (tmp_path / "site.yaml").write_text(f"mesh: a.stl\nkeep_out: {zones}")
    grid = build_site(read_spec(tmp_path / "site.yaml")).grid
    places = grid.centres(*np.nonzero(grid.region >= 0))
    gaps = np.linalg.norm((np.abs(places - (1.25, 0.25)) - 0.25).clip(0), axis=1)
    assert 0.105 <= gaps.min() < 0.14

    for name, data in map_files(grid).items():
        (tmp_path / name).write_bytes(data)
    written = read_map(tmp_path / "map.yaml")
    np.testing.assert_array_equal(written.values == 0, grid.free)
    assert written.is_occupied(np.array([[1.2, 0.2], [1.5, 1.3], [1, 1]])).tolist() == [1, 1, 0]
    assert (written.values[0, 0], written.origin.yaw, written.warnings) == (-1, 0, ())
