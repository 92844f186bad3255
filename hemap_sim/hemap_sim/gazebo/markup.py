"""Filling in the SDF and URDF templates."""

import warnings
from typing import Any

import jinja2
import numpy as np
from scipy.spatial.transform import Rotation

from hemap_common.arrays import Array


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hemap_sim.gazebo"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        numbers=_numbers,
        xyz=lambda pose: _numbers(pose[:3, 3]),
        rpy=_rpy,
        pose=lambda pose: f"{_numbers(pose[:3, 3])} {_rpy(pose)}",
    )
    return environment.get_template(template).render(values)


def _numbers(values: Array) -> str:
    return " ".join(f"{value:.12g}" for value in np.round(np.ravel(values), 7) + 0.0)


def _rpy(pose: Array) -> str:
    with warnings.catch_warnings():
        # At gimbal lock the angles are not unique, but they still give the rotation.
        warnings.filterwarnings("ignore", "Gimbal lock")
        return _numbers(Rotation.from_matrix(pose[:3, :3]).as_euler("xyz"))
