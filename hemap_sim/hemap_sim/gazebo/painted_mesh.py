"""The structure as a Wavefront OBJ that wears the plate's picture."""

import io

import numpy as np

from hemap_common.geometry.surface import Surface

# A picture that is named in the SDF counts as see-through, and `ogre` then draws hidden faces.
PLATE_MTL = b"newmtl plate\nKa 1 1 1\nKd 1 1 1\nKs 0 0 0\nmap_Kd plate.jpg\n"


def painted_obj(surface: Surface, picture_side: float) -> bytes:
    """Both sides of each face, with a picture `picture_side` metres wide tiled over them."""
    corners = np.concatenate([surface.corners, surface.corners[:, ::-1]])
    normals = np.concatenate([surface.normals, -surface.normals])
    # Each face is painted along the axis that it is most square to.
    axes = np.array([[1, 2], [0, 2], [0, 1]])[np.abs(normals).argmax(axis=1)]
    texels = np.take_along_axis(corners, axes[:, None], axis=2) / picture_side
    numbers = np.arange(3 * len(corners)).reshape(-1, 3) + 1
    text = io.BytesIO()
    text.write(b"mtllib plate.mtl\no structure\nusemtl plate\n")
    np.savetxt(text, corners.reshape(-1, 3), "v %.6f %.6f %.6f")
    np.savetxt(text, texels.reshape(-1, 2), "vt %.6f %.6f")
    np.savetxt(text, normals.repeat(3, axis=0), "vn %.4f %.4f %.4f")
    np.savetxt(text, numbers.repeat(3, axis=1), "f" + 3 * " %d/%d/%d")
    return text.getvalue()
