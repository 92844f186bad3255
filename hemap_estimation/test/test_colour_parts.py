"""The stages of the test by colour, against closed forms and plain versions."""

from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from scipy import ndimage

from hemap_estimation.colour import tones
from hemap_estimation.colour.flow import shift_onto
from hemap_estimation.colour.focus import edge_widths
from hemap_estimation.colour.light import Lamp, local_median
from hemap_estimation.colour.marks import mark_bins
from hemap_estimation.colour.outline import grow, is_of_the_wall
from hemap_estimation.colour.palette import Palette, Palettes
from hemap_estimation.colour.puddles import Puddles
from hemap_estimation.colour.raster import CELL, PIXEL, Window, whole
from hemap_estimation.colour.recall import was_there
from hemap_estimation.colour.spots import Spot
from hemap_estimation.colour.stitching import Stitcher
from hemap_estimation.colour.suspects import SpotLog


@pytest.mark.parametrize("seed", range(5))
def test_tones_give_the_bytes_back_and_packing_loses_half_a_step(seed):
    pixels = np.random.default_rng(seed).integers(20, 256, (8, 8, 3), np.uint8)
    own = tones.from_rgb(pixels)
    assert np.array_equal(tones.to_rgb(own), pixels)
    assert np.abs(tones.unpack(tones.pack(own)) - own).max() <= tones.STEP / 2 + 1e-5


@pytest.mark.parametrize("seed", range(5))
def test_a_window_holds_its_points_each_in_the_pixel_nearest_to_it(seed):
    points = np.random.default_rng(seed).uniform(-3, 3, (50, 3))
    window = Window.around(0, points)
    rows, columns, inside = window.pixels(points)
    assert inside.all()
    assert np.abs(window.places(rows, columns) - points[:, :2]).max() <= PIXEL / 2 + 1e-9


@pytest.mark.parametrize(("across", "down"), [(1.0, 1.0), (1.2, 3.0), (2.5, 1.0)])
def test_an_edge_is_as_wide_as_a_gaussian_makes_it(across, down):
    board = (np.indices((480, 640)) // 40).sum(axis=0) % 2 * 150.0 + 50
    image = cv2.GaussianBlur(board, (0, 0), across, sigmaY=down).astype(np.uint8)
    expected = np.sqrt(2 * np.pi) * np.array([across, down])
    assert edge_widths(np.dstack([image] * 3)) == pytest.approx(expected, rel=0.12)
    assert np.isnan(edge_widths(np.full((480, 640, 3), 90, np.uint8))).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_lamp_is_found_under_rust_that_lies_mostly_far_away(seed):
    x, y = np.meshgrid(np.linspace(0.4, 1.3, 72), np.linspace(-0.4, 0.4, 72))
    ranges, noise = np.hypot(x, y), np.random.default_rng(seed).standard_normal(x.shape)
    light = -0.9 * np.log(ranges) - 0.3 * (y / x) ** 2
    rust = ndimage.gaussian_filter(noise, 3) * 10 + 2 * x > 2
    across = np.dstack([y / x, 0.2 / x])
    found = Lamp().light(light - 0.7 * rust + 0.005 * noise, np.ones(x.shape, bool), ranges, across)
    assert np.std(found - light) < 0.15 * np.std(light)


def test_the_local_median_is_that_of_the_used_cells_alone():
    cells = np.full((72, 72, 3), 4.0, np.float32)
    cells[:, :36], cells[30:40, 36:44] = 1.0, 5.0
    used = np.indices((72, 72))[1] >= 36
    assert local_median(cells, used, used)[used] == pytest.approx(4, abs=tones.STEP)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("grain", [2, 5])
def test_a_shift_of_up_to_four_centimetres_is_found_in_other_light(seed, grain):
    rng = np.random.default_rng(seed)
    plate = ndimage.gaussian_filter(rng.standard_normal((288, 288), np.float32), grain) * grain
    shift = rng.uniform(-0.04, 0.04, 2) / PIXEL
    moved = ndimage.shift(plate, shift[::-1], mode="nearest") + 0.3
    found = shift_onto(moved[..., None], plate[..., None], np.ones((288 // CELL,) * 2, bool))
    assert np.abs(found[15:-15, 15:-15] - shift).max() < 1


@pytest.mark.parametrize("seed", range(8))
def test_a_flake_is_recalled_from_a_misplaced_dim_blurred_picture_and_a_new_one_is_not(seed):
    rng = np.random.default_rng(seed)
    plate = ndimage.gaussian_filter(rng.standard_normal((96, 96, 3), np.float32), (2, 2, 0))
    flake, everywhere = np.hypot(*np.indices((96, 96)) - 48) < 4, np.ones((96, 96), bool)
    now, cells = plate + np.float32([0.6, 0, 0]) * flake[..., None], np.ones((24, 24))
    ortho = SimpleNamespace(tones=now, blur=0.004 * cells, plain=everywhere, skirt=~everywhere)
    for then, expected in ((now, True), (plate, False)):
        then = np.roll(cv2.blur(then, (4, 4)), rng.integers(-11, 12, 2), (0, 1)) - 0.2
        before = SimpleNamespace(tones=then, blur=0.012 * cells, pictured=everywhere)
        assert was_there(ortho, before, *np.nonzero(flake)) == expected


def photographed(millimetres, side, rng):
    """A JPEG of a picture (288, 288, 3), with pixels of `side` millimetres, as a view in plan."""
    small = cv2.resize(millimetres, None, fx=1 / side, fy=1 / side, interpolation=cv2.INTER_AREA)
    small = (cv2.GaussianBlur(small, (0, 0), 0.6) + rng.normal(0, 2.5, small.shape)).astype("u1")
    jpeg = cv2.imencode(".jpg", small[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 85])[1]
    large = cv2.resize(cv2.imdecode(jpeg, cv2.IMREAD_COLOR)[..., ::-1], (288, 288))
    own = tones.from_rgb(cv2.resize(large, (96, 96), interpolation=cv2.INTER_AREA))
    blur, every = np.full((24, 24), 0.002 * side), np.ones((96, 96), bool)
    return SimpleNamespace(tones=own, blur=blur, plain=every, skirt=~every, pictured=every)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("radii", "colour", "side", "old"),
    [
        ((0, 8), (105, 64, 38), 5, True),
        ((5, 11), (190, 195, 200), 8, False),
        ((0, 15), (199, 142, 142), 8, False),
    ],
    ids=["rust that has lost its hue", "a new washer", "a new disc that differs in hue alone"],
)
def test_a_picture_from_afar_recalls_what_it_showed_and_no_more(seed, radii, colour, side, old):
    rng, paint = np.random.default_rng(seed), np.full((288, 288, 3), (130, 142, 142), np.float32)
    apart = np.hypot(*(np.indices((288, 288)).T - rng.uniform(130, 160, 2)).T)
    thing = (radii[0] <= apart) & (apart < radii[1])
    now = np.where(thing[..., None], np.float32(colour), paint)
    near, far = photographed(now, 1.5, rng), photographed(now if old else paint, side, rng)
    assert was_there(near, far, *np.nonzero(thing[1::3, 1::3])) == old


@pytest.mark.parametrize("seed", range(8))
def test_a_thing_does_not_pass_for_a_like_flake_beside_it(seed):
    rng, pixels = np.random.default_rng(seed), np.indices((96, 96))
    plate = ndimage.gaussian_filter(rng.standard_normal((96, 96, 3), np.float32), (2, 2, 0)) / 4
    thing, flake = (np.hypot(pixels[0] - 48, pixels[1] - column) < 4 for column in (48, 59))
    then, everywhere = plate + np.float32(0.8) * flake[..., None], np.ones((96, 96), bool)
    now, blur = then + np.float32(0.8) * thing[..., None], np.full((24, 24), 0.004)
    ortho = SimpleNamespace(tones=now, blur=blur, plain=everywhere, skirt=~everywhere)
    before = SimpleNamespace(tones=then, blur=blur, pictured=everywhere)
    assert not was_there(ortho, before, *np.nonzero(thing))


def test_a_pale_thing_on_paint_is_not_excused_by_dark_rust_around_it():
    apart, everywhere = np.hypot(*np.indices((96, 96)) - 48), np.ones((96, 96), bool)
    then = np.where(apart < 7, 0, -0.6).astype(np.float32)[..., None].repeat(3, axis=2)
    now, blur = then + np.float32(0.3) * (apart < 4)[..., None], np.full((24, 24), 0.004)
    ortho = SimpleNamespace(tones=now, blur=blur, plain=everywhere, skirt=~everywhere)
    before = SimpleNamespace(tones=then, blur=blur, pictured=everywhere)
    assert not was_there(ortho, before, *np.nonzero(apart < 4))


@pytest.mark.parametrize("seed", range(3))
def test_a_puddle_stays_wet_and_the_cameras_own_holes_do_not(seed):
    rng, window, puddles = np.random.default_rng(seed), Window(0, -1, 2, 2, 2), Puddles()
    shown, puddle = np.ones((48, 48), bool), np.zeros((48, 48), bool)
    puddle[10:16, 20:30] = True
    wet = [puddles.wet(window, shown, ~puddle & (rng.random((48, 48)) > 0.03)) for _ in range(4)]
    assert all(each[puddle].all() for each in wet)
    assert wet[0][25:].mean() > 0.15 and wet[-1][25:].mean() < 0.03
    dry = np.block([[puddles.dry((0, row, column)) for column in (2, 3)] for row in (-1, 0)])
    assert not dry[puddle].any() and dry[25:].mean() > 0.97


def test_a_weld_is_no_object_but_the_same_strip_before_a_wall_of_another_paint_is():
    picture = np.zeros((96, 96, 3), np.float32)
    picture[:44], picture[46:50] = (0.5, -0.3, -0.3), (0.8, -0.3, -0.3)
    ortho = SimpleNamespace(tones=picture, plain=np.indices((96, 96))[0] > 52)
    strip = np.nonzero(picture[..., 0] > 0.7)
    assert is_of_the_wall(ortho, *strip)
    picture[:44] = 0.5, 0.3, -0.3
    assert not is_of_the_wall(ortho, *strip)


@pytest.mark.parametrize(
    ("floor_from", "changed", "refuted"), [(49, True, False), (49, False, True), (0, True, True)]
)
def test_a_view_counts_against_a_change_unless_a_foot_cuts_it_off(floor_from, changed, refuted):
    window, cells, pixels = Window(0, 0, 0, 1, 1), np.ones((24, 24)), np.indices((96, 96))
    disc = np.hypot(*(pixels - 48)) < 4
    bins, count = mark_bins(np.float32(disc[..., None] * [0.6, 0, 0])), disc.sum()
    points = np.column_stack([window.places(*np.nonzero(disc)), np.zeros(count)])
    spot = Spot(
        points, bins[disc], np.zeros(count, int), np.full(count, 0.5), PIXEL**2, 0.005, 0, 1
    )
    log, palette = SpotLog(), Palettes(Palette(), Palette())
    assert log.add([spot], palette)
    masks = {"plain": pixels[0] >= floor_from, "wet": cells < 0, "burnt": pixels[0] < 0}
    ortho = SimpleNamespace(window=window, heights=0 * cells, blur=0.004 * cells, **masks)
    judged = SimpleNamespace(hints=disc, bins=bins, raised=disc & changed, virtual=[cells])
    log.refute(ortho, judged, [], palette)
    assert (spot.against > 0) == refuted


@pytest.mark.parametrize(
    ("tone", "wet", "thing"), [(0.4, 0, True), (-0.4, 0, True), (0.4, 1, True), (-0.4, 1, False)]
)
def test_a_washer_is_a_thing_unless_it_could_be_a_drop_of_water(tone, wet, thing):
    disc, cells = np.hypot(*(np.indices((96, 96)) - 48)) * PIXEL < 0.012, np.ones((24, 24))
    ortho = SimpleNamespace(
        tones=np.float32(disc[..., None] * [tone, 0, 0] + [5, 0, 0]),
        background=np.float32(cells[..., None] * [5, 0, 0]),
        blur=PIXEL * cells,
        wet=wet * cells,
    )
    assert (grow(ortho, np.ones_like(disc), *np.nonzero(disc)).made > 0.5) == thing


@pytest.mark.parametrize("slip", [0, 20])
def test_a_seam_between_pictures_that_do_not_meet_allows_for_the_marks_of_both(slip):
    rng, stitcher, window = np.random.default_rng(0), Stitcher(), Window(0, 0, 0, 2, 2)
    flakes = cv2.resize(rng.random((24, 24), np.float32), (192, 192)) > 0.7
    picture = np.where(flakes[..., None], np.float32([4, 0.5, -0.5]), np.float32([4.8, 0, 0]))
    cells, right = np.ones((48, 48), bool), np.indices((48, 48))[1] >= 24
    for shift, blur in ((0, 0.008 * cells), (slip, np.where(right, 0.004, 0.012))):
        moved, dry = np.roll(picture, shift, axis=1), ~cells
        layers = {"window": window, "tones": moved, "background": moved[::4, ::4], "blur": blur}
        masks = {"valid": cells, "pictured": cells, "wet": dry, "foot": whole(dry)}
        stitcher.add(SimpleNamespace(**layers, **masks, burnt=whole(dry)))
    mosaic, leeway = Stitcher.restored(stitcher.state()).mosaic(), np.zeros((48, 48, 6))
    for key, part in window.tiles(4):
        leeway[part] = mosaic.leeway[key] * tones.STEP
    darker, brighter = leeway[..., 0], leeway[..., 3]
    assert (darker.max(), brighter.max()) == pytest.approx((0.8, 0.8) if slip else (0, 0), abs=0.1)
    assert not leeway[4:-4, 4:16].any() and not leeway[4:-4, 32:-8].any()
    # Each side has leeway only toward what it lacks: paint toward rust, and rust toward paint.
    kept = mosaic.read(window).tones[..., 1].reshape(48, 4, 48, 4)
    assert darker[kept.max(axis=(1, 3)) > 0.4].max() < 0.1
    assert brighter[kept.min(axis=(1, 3)) < 0.1].max() < 0.1
