"""The geometry of OBJ files.

The mesh libraries misplace relative indices or fill in concave faces, such as a wall with a
doorway cut out of it, and say nothing.
"""

import numpy as np

from hemap_common.arrays import Array

_MAX_CORNERS = 2000


def obj_triangles(data: bytes) -> Array:
    """Corners (F, 3, 3). Raises ValueError, naming the line, if the file is damaged."""
    vertices: list[tuple[float, float, float]] = []
    faces: list[list[int]] = []
    for number, line in enumerate(data.replace(b"\\\n", b" ").split(b"\n"), 1):
        keyword, *words = line.partition(b"#")[0].split() or [b""]
        try:
            if keyword == b"v":
                vertices.append((float(words[0]), float(words[1]), float(words[2])))
            elif keyword == b"f":
                face = [int(word.partition(b"/")[0]) for word in words]
                if not 3 <= len(face) <= _MAX_CORNERS or 0 in face:
                    raise ValueError
                faces.append([i - 1 if i > 0 else i + len(vertices) for i in face])
        except (ValueError, IndexError) as error:
            raise ValueError(f"line {number} is cut off or malformed") from error
    if any(min(face) < 0 or max(face) >= len(vertices) for face in faces):
        raise ValueError("a face names a vertex that is not there")
    points = np.reshape(vertices, (-1, 3))
    triangles = [np.reshape([face for face in faces if len(face) == 3], (-1, 3))]
    triangles.append(_split_quads(points, [face for face in faces if len(face) == 4]))
    triangles += [np.take(face, _clip_ears(points[face])) for face in faces if len(face) > 4]
    return points[np.concatenate(triangles).astype(int)]


def _split_quads(points: Array, faces: list[list[int]]) -> Array:
    """Cut along the diagonal that leaves both halves facing the same way."""
    quads = np.reshape(faces, (-1, 4)).astype(int)
    a, b, c, d = points[quads].transpose(1, 0, 2)
    folded = np.einsum("ij,ij->i", np.cross(b - a, c - a), np.cross(c - a, d - a)) < 0
    quads[folded] = np.roll(quads[folded], 1, axis=1)
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _clip_ears(outline: Array) -> Array:
    """Triangles (N - 2, 3), by index, that fill a flat and possibly concave outline (N, 3)."""
    outline = outline - outline[0]
    normal = np.cross(outline, np.roll(outline, -1, axis=0)).sum(axis=0)
    left, triangles, misses = list(range(len(outline))), [], 0
    while len(left) > max(misses, 3):
        corners = outline[left[:3]]
        inward = np.cross(normal, np.roll(corners, -1, axis=0) - corners)
        depth = np.einsum("nij,ij->ni", outline[left[3:], None] - corners, inward)
        # Corners that repeat this ear's, as along the seam to a hole, do not block it.
        repeats = (outline[left[3:], None] == corners).all(axis=2).any(axis=1)
        blocked = ((depth >= 0).all(axis=1) & ~repeats).any()
        convex = (corners[2] - corners[0]) @ inward[0] > 0
        if convex and not blocked:
            triangles.append(left[:3])
            del left[1]
            misses = 0
        else:
            left.append(left.pop(0))
            misses += 1
    # What has no ear is degenerate or crosses itself; a fan covers it.
    return np.array(triangles + [[left[0], *left[i : i + 2]] for i in range(1, len(left) - 1)])
