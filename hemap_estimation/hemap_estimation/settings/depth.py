"""Settings of a frame's alignment with the model."""

from hemap_common.settings import StageSettings, setting


class AlignmentSettings(StageSettings):
    enabled: bool = setting(True, "Refine each frame's pose against the model")
    points: int = setting(800, "Readings used to refine a pose", paper=1300, ge=100, le=100_000)
    min_fit: float = setting(
        0.6, "Share of a frame's readings that must lie on the model, or it is not used", ge=0, le=1
    )
    min_fit_lost: float = setting(
        0.92, "What min_fit rises to once the pose is uncertain by 12 cm", paper=0.6, ge=0, le=1
    )
