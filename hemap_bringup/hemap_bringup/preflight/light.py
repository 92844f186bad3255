"""Whether the lamp and the camera's fixed exposure give a picture that shows the surface."""

from hemap_bringup.preflight.readings import Readings
from hemap_common.errors import InputError
from hemap_estimation.recordings.bags.messages import decode_colour

_DARK, _BURNT = 40, 245
"""Of a pixel's brightest channel. The detector takes no evidence from much beyond these."""
_MOST_UNUSABLE = 0.4
"""The share of the picture's lower half, which has the floor near the robot."""


def check_light(readings: Readings) -> str:
    """Raises `InputError` if too much of the colour image is dark, or burnt out."""
    pixels = decode_colour(readings.colour.last)
    levels = pixels[len(pixels) // 2 :].max(axis=2)
    dark, burnt = (levels < _DARK).mean(), (levels > _BURNT).mean()
    if dark + burnt <= _MOST_UNUSABLE:
        return f"{1 - dark - burnt:.0%} of the colour image's lower half is well exposed."
    remedy = (
        "Switch the lamp on, use a brighter one, or raise camera_gain and then camera_exposure."
        if dark > burnt
        else "Dim or diffuse the lamp, or lower camera_gain or camera_exposure."
    )
    raise InputError(
        f"Of the colour image's lower half, {dark:.0%} is too dark and {burnt:.0%} is burnt out, "
        f"so flat objects would not be seen there. {remedy}"
    )
