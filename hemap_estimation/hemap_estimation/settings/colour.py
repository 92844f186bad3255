"""Settings of the detector by colour."""

from hemap_common.settings import StageSettings, setting


class ColourSettings(StageSettings):
    enabled: bool = setting(True, "Look for hardware in the colour images", paper=False)
    model: str = setting("", "An ONNX file to use in place of the shipped network")
    cleared_size: float = setting(
        0.02, "Colour clears a surface once a part this wide would be found", "m", gt=0, le=1
    )
    max_turn_rate: float = setting(
        0.25, "Colour is not used from a camera that turns faster", "rad/s", gt=0, le=10
    )
