"""Settings of the SLAM. Odometry noise grows with the square root of the motion."""

from hemap_common.settings import StageSettings, setting


class SlamSettings(StageSettings):
    node_distance: float = setting(1.0, "Travel between pose nodes", "m", gt=0, le=100)
    horizon: int = setting(5, "Pose nodes kept before the oldest is pruned", ge=2, le=1000)
    test_on_prune: bool = setting(
        False, "Test a look when its node leaves the horizon, not at once", paper=True
    )
    max_tags: int = setting(40, "Tags kept in the graph with their correlations", ge=1, le=2000)
    on_model: bool = setting(True, "Localise on the model, by lidar and depth", paper=False)
    watch_place: bool = setting(
        True, "Keep evidence only once the lidar has ruled out places that look alike", paper=False
    )
    structure_sigma: float = setting(
        0.008, "Error of the built structure against its model", "m", gt=0, le=0.1
    )
    distance_sigma: float = setting(0.022, "Odometry error along a metre's travel", "m", gt=0)
    slip_sigma: float = setting(0.004, "Odometry error across a metre's travel", "m", gt=0)
    rotation_sigma: float = setting(0.033, "Odometry error over a radian's turn", "rad", gt=0)
    drift_sigma: float = setting(0.005, "Heading error over a metre's travel", "rad", gt=0)
    bump_sigma: float = setting(0.008, "Change of floor height over a metre", "m", gt=0)
    tilt_sigma: float = setting(
        0.06, "Change of floor slope over a metre", "rad", paper=0.003, gt=0
    )
    level_floor: bool = setting(
        True, "Keep each pose node near the level of the start", paper=False
    )
    corner_sigma: float = setting(0.8, "Error of a tag's corner in the image", "px", gt=0)
    tag_position_sigma: float = setting(
        0.015, "Error of a listed tag's position", "m", paper=0.01, gt=0
    )
    tag_rotation_sigma: float = setting(
        0.05, "Error of a listed tag's rotation", "rad", paper=0.02, gt=0
    )
    mount_position_sigma: float = setting(
        0.005, "Error of the camera's position", "m", paper=0.003, gt=0
    )
    mount_rotation_sigma: float = setting(
        0.02, "Error of the camera's rotation", "rad", paper=0.004, gt=0
    )
    camera_delay: float = setting(
        0.0, "First guess at the age of a colour image at its stamp", "s", ge=-0.5, le=0.5
    )
    delay_sigma: float = setting(0.06, "Error of that guess", "s", paper=0.0, ge=0, le=0.5)
    camera_readout: float = setting(
        0.0, "First guess at the time from its top row to its bottom row", "s", ge=-0.2, le=0.2
    )
    readout_sigma: float = setting(0.03, "Error of that guess", "s", paper=0.0, ge=0, le=0.2)
    start_position_sigma: float = setting(0.03, "Error of the start position", "m", gt=0)
    start_yaw_sigma: float = setting(0.03, "Error of the start heading", "rad", gt=0)
