"""Settings of the test by colour."""

from hemap_common.settings import StageSettings, setting


class ColourSettings(StageSettings):
    enabled: bool = setting(True, "Look for flat objects in the colour images", paper=False)
    cleared_size: float = setting(
        0.03, "A level face is cleared once a flat disc this wide would be found", "m", gt=0, le=1
    )
    cleared_contrast: float = setting(
        0.5, "The share by which that disc differs from the plate", ge=0.3, le=5
    )
    max_turn_rate: float = setting(
        0.25, "Colour is not used from a camera that turns faster", "rad/s", gt=0, le=10
    )
