"""Settings of a survey."""

from hemap_common.settings import StageSettings, setting


class SurveySettings(StageSettings):
    voxel: float = setting(0.02, "Side of the cubes in which depth is fused", "m", ge=0.005, le=0.1)
    height: float = setting(0.8, "Top of the mesh above the floor", "m", ge=0.3, le=5)
    max_range: float = setting(2.5, "Farthest reading that is fused", "m", ge=0.5, le=10)
    max_error: float = setting(
        0.01, "Space measured less precisely than this is unknown", "m", gt=0, le=0.2
    )
    flatness: float = setting(
        0.003, "Relief that the mesh may lose to stay light", "m", ge=0, le=0.05
    )
    refinements: int = setting(1, "Times that poses are realigned to the fused mesh", ge=1, le=10)
