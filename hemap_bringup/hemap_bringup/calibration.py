"""The file in which the preflight leaves a robot's calibration for later launches."""

from pathlib import Path

import numpy as np
import yaml
from pydantic import BaseModel, ConfigDict, Field
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array
from hemap_common.errors import InputError
from hemap_common.files.documents import read_yaml
from hemap_common.files.folders import write_atomically

_BODY_FROM_OPTICAL = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
_HEADER = (
    "# The depth lens on the robot, and the colour image's timing: metres, radians, seconds.\n"
)


class Calibration(BaseModel):
    """The angles are those of a tf transform to the camera's body frame, so pitch is downward."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    forward: float = Field(ge=-1, le=1)
    left: float = Field(ge=-1, le=1)
    height: float = Field(gt=0, le=2)
    roll: float = Field(ge=-np.pi, le=np.pi)
    pitch: float = Field(ge=-1.5, le=1.5)
    yaw: float = Field(ge=-np.pi, le=np.pi)
    delay: float = Field(ge=-0.5, le=0.5)
    readout: float = Field(ge=-0.2, le=0.2)

    @classmethod
    def of(cls, base_from_depth: Array, delay: float, readout: float) -> "Calibration":
        """From the depth's optical frame (4, 4), in the frame on the floor under the axle."""
        angles = Rotation.from_matrix(base_from_depth[:3, :3] @ _BODY_FROM_OPTICAL.T)
        values = np.round([*base_from_depth[:3, 3], *angles.as_euler("xyz"), delay, readout], 4)
        return cls(**dict(zip(cls.model_fields, values.tolist(), strict=True)))


def read_calibration(path: Path | str) -> Calibration:
    return read_yaml(Path(path).expanduser(), Calibration)


def check_writable(path: Path) -> None:
    """Refuses a path whose folder is missing, or that holds anything but an earlier calibration."""
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    if path.exists():
        try:
            read_calibration(path)
        except InputError:
            raise InputError(f"{path} exists, and is no calibration. Name another file.") from None


def write_calibration(path: Path, calibration: Calibration) -> None:
    check_writable(path)
    text = _HEADER + yaml.safe_dump(calibration.model_dump(), sort_keys=False)
    write_atomically(path, text.encode())
