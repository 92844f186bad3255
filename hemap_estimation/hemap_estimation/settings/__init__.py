"""All settings of the estimator."""

from hemap_common.sensors.camera import CameraSettings
from hemap_common.settings import StageSettings, setting
from hemap_estimation.settings.colour import ColourSettings
from hemap_estimation.settings.depth import AlignmentSettings
from hemap_estimation.settings.detector import DetectorSettings, HalfSpaceSettings
from hemap_estimation.settings.recordings import RecordingSettings
from hemap_estimation.settings.slam import SlamSettings
from hemap_estimation.settings.survey import SurveySettings
from hemap_site.reference import ReferenceSettings

_BASELINE_SPACING = 0.25


class FrameSettings(StageSettings):
    """Which frames reach the detector between waypoints."""

    on_the_move: bool = setting(True, "Test frames taken between waypoints too", paper=False)
    distance: float = setting(0.3, "Travel between such frames", "m", gt=0, le=100)
    turn: float = setting(0.6, "Turn between such frames", "rad", gt=0, le=7)

    def due(self, distance: float, turn: float) -> bool:
        """Whether the robot has moved far enough since the last frame for another."""
        return self.on_the_move and distance / self.distance + abs(turn) / self.turn >= 1


class EstimationSettings(StageSettings):
    camera: CameraSettings = CameraSettings()
    reference: ReferenceSettings = ReferenceSettings()
    slam: SlamSettings = SlamSettings()
    frames: FrameSettings = FrameSettings()
    alignment: AlignmentSettings = AlignmentSettings()
    detector: DetectorSettings = DetectorSettings()
    colour: ColourSettings = ColourSettings()
    half_space: HalfSpaceSettings = HalfSpaceSettings()


class ReplaySettings(EstimationSettings):
    """With the groups that only a recording needs. No node declares those."""

    recording: RecordingSettings = RecordingSettings()
    survey: SurveySettings = SurveySettings()

    def reading(self) -> RecordingSettings:
        """A baseline takes more frames: it must hold all that another visit's frames may show."""
        own, share = self.recording, _BASELINE_SPACING if self.detector.known_clean else 1
        spacing = {
            "frame_distance": share * own.frame_distance,
            "frame_turn": share * own.frame_turn,
        }
        return own.model_copy(update=spacing)
