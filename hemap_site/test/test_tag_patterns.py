import numpy as np
import pyapriltags
import pytest

from hemap_common.errors import InputError
from hemap_site.tags.patterns import tag_pattern


@pytest.mark.parametrize(("family", "id"), [("36h11", 0), ("36h11", 586), ("25h9", 7), ("16h5", 3)])
def test_the_reference_detector_reads_a_tag_upright(family, id):
    pattern = tag_pattern(family, id)
    image = np.pad(np.kron(pattern, np.ones((10, 10), np.uint8)), 20, constant_values=128)
    (tag,) = pyapriltags.Detector(f"tag{family}", quad_decimate=1.0).detect(image)
    low, high = 30, 10 * len(pattern) + 10
    assert (tag.tag_id, tag.hamming) == (id, 0)
    # Anticlockwise from the lower left.
    assert tag.corners == pytest.approx(
        np.array([[low, high], [high, high], [high, low], [low, low]]), abs=0.5
    )


@pytest.mark.parametrize(
    ("family", "id", "cause"),
    [("36h11", 587, "0 to 586"), ("36h11", -1, "no tag -1"), ("Circle21h7", 0, "cannot draw")],
)
def test_a_tag_that_cannot_be_drawn_is_refused(family, id, cause):
    with pytest.raises(InputError, match=cause):
        tag_pattern(family, id)
