"""Settings of the detector's stages."""

from typing import Literal

from hemap_common.settings import StageSettings, setting
from hemap_site.resolution import MODEL_TOLERANCE


class DetectorSettings(StageSettings):
    evidence: Literal["rays", "half_space"] = setting(
        "rays", "Compare ranges along rays, or points with half-spaces", paper="half_space"
    )
    max_range: float = setting(
        2.5, "Farthest reading that is evidence", "m", paper=2.0, gt=0, le=10
    )
    max_width: int = setting(512, "Wider frames are thinned to fit this", "px", ge=64, le=4096)
    model_tolerance: float = setting(
        MODEL_TOLERANCE,
        "Sharp departure from the model that is not debris; bends are learned",
        "m",
        ge=0,
        le=0.5,
    )
    cluster_distance: float = setting(
        0.07, "Evidence closer together than this is one finding", "m", paper=0.5, gt=0, le=5
    )
    report_threshold: float = setting(0.5, "Least P(H1) that is a finding", gt=0, lt=1)
    second_look: bool = setting(True, "Draw the robot back to doubtful findings", paper=False)
    known_clean: bool = setting(
        False, "Note all that stands off the model, however faint; `hemap baseline` sets this"
    )
    cleared_size: float = setting(
        0.03, "A floor or ledge is cleared once a cube this thick would be found", "m", gt=0, le=1
    )
    hanging_size: float = setting(
        0.08, "A steep face is cleared once a cube this thick would be found", "m", gt=0, le=1
    )


class HalfSpaceSettings(StageSettings):
    """The paper's test, which `detector.evidence: half_space` selects."""

    buffer: float = setting(0.035, "Zone around the model that is not debris", "m", gt=0, le=1)
    prior: float = setting(0.8, "P(H0) before any evidence", gt=0, lt=1)
    neighbours: int = setting(20, "Reference points whose readings are pooled", ge=1, le=200)
    smoothing: float = setting(1e-4, "Added to both likelihoods", gt=0, lt=1)
    points: int = setting(10_000, "Readings used from each look", ge=1, le=1_000_000)
