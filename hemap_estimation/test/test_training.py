"""The training data. The tests that trace or train need the extra `train`."""

import cv2
import numpy as np
import pytest

from hemap_common.errors import InputError
from hemap_common.geometry.primitives import box
from hemap_common.sensors.camera import Camera
from hemap_estimation.colour.network import SHIPPED, load_network
from hemap_estimation.training.photographs import read_outlined
from hemap_estimation.training.rendering import parts, plate
from hemap_estimation.training.samples import Sampler

NO_EXTRA = "Needs the extra `train`, which `make test-long` installs"


@pytest.fixture
def photos(tmp_path):
    """One dark bar on pale plate."""
    image = np.random.default_rng(0).normal(170, 2, (300, 400, 3)).astype(np.uint8)
    image[135:165, 140:260] = 40
    for folder in ("images", "labels"):
        (tmp_path / folder).mkdir()
    cv2.imwrite(str(tmp_path / "images/bar.1.png"), image)
    polygon = b"\xef\xbb\xbf3 0.35 0.45 0.65 0.45 0.65 0.55 0.35 0.55\r\n\r\n"
    (tmp_path / "labels/bar.1.txt").write_bytes(polygon)
    return tmp_path


@pytest.mark.parametrize(
    "family", sorted({*parts.TRAINING, *parts.HELD_OUT}, key=lambda f: f.__name__)
)
def test_each_part_rests_on_its_place_and_has_a_size_that_a_hand_could_leave(family):
    for seed in range(10):
        part = parts.placed(family(np.random.default_rng(seed)), np.array([1, 2, 3]), seed)
        low, high = parts.whole(part).bounds
        assert (low + high)[:2] / 2 == pytest.approx([1, 2]) and low[2] == pytest.approx(
            3, abs=2e-4
        )
        assert 0.005 < (high - low).max() < 0.45 and parts.width(part) > 0.003


def test_no_held_out_family_is_trained_on_and_a_washer_is_as_wide_as_it_says():
    assert not set(parts.TRAINING) & set(parts.HELD_OUT)
    assert parts.width(parts.washer(np.random.default_rng(0), 0.01)) == pytest.approx(
        0.01, rel=0.01
    )


@pytest.mark.parametrize("seed", range(3))
def test_plate_tiles_with_no_seam(seed):
    field = plate.noise(np.random.default_rng(seed), 8, 100)
    assert np.std(field[0] - field[-1]) < 2 * np.std(np.diff(field, axis=0))


def test_twins_differ_only_where_the_labels_say_so(photos):
    sampler, visible = Sampler(read_outlined(photos), [], 0), 0
    for _ in range(60):
        planted, clean = sampler.draw_twins()
        change = cv2.resize(
            cv2.absdiff(planted.image, clean.image), (32, 32), None, 0, 0, cv2.INTER_AREA
        )
        assert not (planted.objects & planted.bare).any()
        assert change[planted.bare].sum() <= 4 * 3 * planted.bare.sum()
        for cells in planted.objects[planted.visible]:
            visible += 1
            assert change[cells].max() > 2
    assert visible > 30


@pytest.mark.parametrize("line", ["0 0.5 0.5 0.1 0.1", "0 a b c d e f", "0 0.1 0.2 0.3"])
def test_a_label_that_is_no_polygon_is_named(photos, line):
    (photos / "labels/bar.1.txt").write_text(line)
    with pytest.raises(InputError, match=r"bar.1.txt: object 1 is not a class and a polygon"):
        read_outlined(photos)


@pytest.mark.long
def test_the_tracer_lights_a_matte_floor_by_the_inverse_square_law():
    pytest.importorskip("mitsuba", reason=NO_EXTRA)
    from hemap_estimation.training.rendering.tracer import Tracer

    flat = np.ones((8, 8), np.float32)
    grey = plate.Plate(np.dstack([0.5 * flat] * 3), flat, 0 * flat, 1.0)
    aside = [parts.Piece(box((9, 9, -9), (0.1,) * 3), np.zeros(5))]
    tracer, camera = Tracer(box((0, 0, -1), (4, 4, 2)), grey, aside), Camera(16, 16, 900, 900, 8, 8)
    for height in (0.4, 1.0):
        pose = np.diag([1.0, -1, -1, 1])
        pose[2, 3] = height
        image = tracer.render(camera, pose, np.zeros(3), 0)
        assert image.mean() == pytest.approx(0.5 / np.pi / height**2, rel=0.05)


@pytest.mark.long
def test_the_shipped_file_holds_the_whole_network_and_gives_what_pytorch_gives():
    torch = pytest.importorskip("torch", reason=NO_EXTRA)
    from hemap_estimation.training.weights import from_onnx

    rng = np.random.default_rng(0)
    inputs = [
        rng.uniform(0, top, shape).astype(np.float32)
        for top, shape in [(255, (96, 160, 3)), (1, (24, 40, 4)), (1, (24, 40, 4))]
    ]
    with torch.no_grad():
        expected = from_onnx(SHIPPED)(*(torch.tensor(own).permute(2, 0, 1)[None] for own in inputs))
    for ours, theirs in zip(load_network("").scores(*inputs), expected, strict=True):
        assert ours == pytest.approx(theirs[0, 0].numpy(), rel=0.01, abs=0.01)
