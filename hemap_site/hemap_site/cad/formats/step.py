"""STEP files, meshed by OpenCASCADE through cascadio, and checked face for face."""

import subprocess
import sys
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from hemap_site.cad.formats.contents import (
    Contents,
    UnreadableError,
    assemble,
    check_instances,
    not_read,
    plain_text,
)
from hemap_site.cad.formats.gltf import read_instances
from hemap_site.cad.formats.step_outline import StepOutline

MAX_STEP_BYTES = 100_000_000
MAX_STEP_FACES = 50_000

_CHORD_ERROR = 1.0
"""Millimetres by which a triangle may leave a curved face."""
_MESH = (
    "import sys, cascadio; sys.exit(cascadio.step_to_glb("
    f"*sys.argv[1:], tol_linear={_CHORD_ERROR}, merge_primitives=False))"
)


def read_step(path: Path, data: bytes) -> Contents:
    """The assembly's faces as triangles, in the file's own unit."""
    if len(data) > MAX_STEP_BYTES:
        raise _too_large(f"{len(data) / 1e6:.0f} MB", f"{MAX_STEP_BYTES / 1e6:g} MB")
    if not find_spec("cascadio"):
        raise UnreadableError(
            "is a STEP file, which needs cascadio. Run `pip install cascadio` (HEMaP's `step` "
            "extra), or export a mesh."
        )
    text = plain_text(data)
    outline = StepOutline(text.decode())
    parts = outline.parts()
    check_instances(sum(part.instances for part in parts))
    if (faces := sum(part.faces * part.instances for part in parts)) > MAX_STEP_FACES:
        raise _too_large(f"{faces:,} faces", f"{MAX_STEP_FACES:,}")
    _, instances = read_instances(path, _as_glb(text))
    # With one primitive to a face, the counts tell which part fell short.
    if sum(instance.primitives for instance in instances) < faces:
        meshed = Counter(instance.primitives for instance in instances)
        short = [part for part in parts if part.faces and meshed[part.faces] < part.instances]
        names = ", ".join(part.name for part in short or parts)
        raise not_read(names, "has faces that did not mesh", "Repair it, or export a mesh.")
    # cascadio gives metres, whatever each part's unit, and leaves the axes as they are.
    corners = assemble([(instance.corners, instance.matrix) for instance in instances])
    unit = outline.metres_per_unit()
    left_out = tuple(part.name for part in parts if not (part.faces or part.is_assembly))
    rounding = max((instance.rounding for instance in instances), default=0.0) / unit
    return Contents(corners / unit, metres_per_unit=unit, left_out=left_out, rounding=rounding)


def _as_glb(text: bytes) -> bytes:
    """In a process of its own, since OpenCASCADE prints as it goes, and may crash on damage."""
    with TemporaryDirectory() as folder:
        source, mesh = Path(folder, "model.step"), Path(folder, "model.glb")
        source.write_bytes(text)
        command = [sys.executable, "-c", _MESH, str(source), str(mesh)]
        if (
            subprocess.run(command, capture_output=True, check=False).returncode
            or not mesh.exists()
        ):
            raise ValueError("OpenCASCADE could not mesh it")
        return mesh.read_bytes()


def _too_large(size: str, limit: str) -> UnreadableError:
    return UnreadableError(
        f"has {size}, over the limit of {limit} for STEP. Export only the space to inspect, "
        "without its fasteners, or export a mesh."
    )
