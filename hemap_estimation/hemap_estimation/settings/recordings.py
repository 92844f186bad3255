"""Settings for replaying a recording."""

from hemap_common.settings import StageSettings, setting


class RecordingSettings(StageSettings):
    frame_distance: float = setting(0.04, "Travel after which the next frame is used", "m", ge=0)
    frame_turn: float = setting(0.06, "Turn after which the next frame is used", "rad", ge=0)
    frames_per_stop: int = setting(3, "Frames used while the camera stands, a second apart", ge=1)
    position_sigma: float = setting(0.02, "Error of a recorded position", "m", gt=0, le=1)
    rotation_sigma: float = setting(0.015, "Error of a recorded rotation", "rad", gt=0, le=1)
