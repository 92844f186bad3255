"""CAD exports: formats, units, axes, and damage."""

import re

import numpy as np
import pytest
import trimesh

from hemap_common.errors import InputError
from hemap_common.geometry.surface import Surface, merge, open3d
from hemap_site.build import build_site
from hemap_site.cad.formats import contents
from hemap_site.cad.formats.stl import stl_bytes
from hemap_site.cad.meshes import read_mesh
from hemap_site.spec import read_spec

Y_UP = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
X_UP = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]])


def export(surface, path, matrix=None, **options):
    vertices = surface.vertices if matrix is None else surface.vertices @ matrix
    trimesh.Trimesh(vertices, surface.faces, process=False).export(path, **options)
    return path


def assert_same(surface, expected):
    def centres(mesh):
        return np.unique(mesh.corners.mean(axis=1).round(4) + 0.0, axis=0)

    np.testing.assert_allclose(centres(surface), centres(expected), atol=2e-4)


@pytest.mark.parametrize("name", ["a.stl", "a.obj", "a.ply", "a.off"])
def test_files_written_by_open3d(two_rooms_surface, tmp_path, name):
    o3d = open3d()
    mesh = o3d.geometry.TriangleMesh(
        o3d.utility.Vector3dVector(two_rooms_surface.vertices),
        o3d.utility.Vector3iVector(two_rooms_surface.faces),
    )
    o3d.io.write_triangle_mesh(str(tmp_path / name), mesh.compute_triangle_normals())
    path = (tmp_path / name).rename(tmp_path / f"Cuve à eau {name.upper()}")
    assert_same(read_mesh(path), two_rooms_surface)


def test_binary_stl_with_a_solid_header(two_rooms_surface, tmp_path):
    path = tmp_path / "a.stl"
    path.write_bytes(b"solid facet vertex".ljust(80) + stl_bytes(two_rooms_surface)[80:])
    assert_same(read_mesh(path), two_rooms_surface)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_ascii_stl(two_rooms_surface, tmp_path, encoding):
    path = export(two_rooms_surface, tmp_path / "a.stl", file_type="stl_ascii")
    text = path.read_text().replace("solid", "solid pièce").upper().replace("\n", "\r\n")
    path.write_bytes(text.encode(encoding))
    assert_same(read_mesh(path), two_rooms_surface)


def test_obj_with_quads_relative_indices_and_a_lost_material(tmp_path):
    path = tmp_path / "a.obj"
    path.write_text(
        "mtllib lost.mtl\no a\nv 0 0 0\nv 1 0 0\n v\t1 1 0 # c\nv 0 1 0\n"
        "f -4//1 -3//1 -2//1 -1//1\n"
        "o b\nv 0 0 1\nv 1 0 1\nv 1 1 1\nusemtl lost\nf -3 -2 -1\n"
    )
    assert sorted(read_mesh(path).corners[..., 2].mean(axis=1)) == [0, 0, 1]


@pytest.mark.parametrize(
    ("outline", "area"),
    [
        ([(0, 0), (2, 1), (4, 0), (2, 3)], 4),
        ([(0, 0), (1, 0), (1, 1), (2, 1), (2, 0), (3, 0), (3, 2), (1.5, 2), (0, 2)], 5),
        ([(0, 0), (3, 0), (3, 3), (0, 3), (0, 0), (1, 1), (1, 2), (2, 2), (2, 1), (1, 1)], 8),
    ],
    ids=["dart", "doorway", "hole"],
)
def test_concave_obj_faces_keep_their_openings(tmp_path, outline, area):
    path = tmp_path / "a.obj"
    for first in range(len(outline)):
        face = " ".join(map(str, np.roll(range(len(outline)), first) + 1))
        path.write_text("".join(f"v {x} 0 {z}\n" for x, z in outline) + f"f {face}")
        wall = read_mesh(path)
        assert trimesh.Trimesh(wall.vertices, wall.faces).area == pytest.approx(area)


@pytest.mark.parametrize("name", ["a.glb", "a.gltf"])
def test_gltf_is_y_up_and_its_nodes_are_placed(two_rooms_surface, tmp_path, name):
    scene, placement = trimesh.Scene(), np.eye(4)
    placement[:3, :3] = Y_UP.T * 0.001
    part = trimesh.Trimesh(two_rooms_surface.vertices * 1000, two_rooms_surface.faces)
    scene.add_geometry(part, transform=placement)
    scene.export(tmp_path / name)
    assert_same(read_mesh(tmp_path / name), two_rooms_surface)


def test_collada_declares_its_unit_and_axis(two_rooms_surface, tmp_path):
    path = export(two_rooms_surface, tmp_path / "a.dae", Y_UP / 0.0254)
    asset = '<asset><unit name="inch" meter="0.0254"/><up_axis>Y_UP</up_axis></asset>'
    path.write_text(re.sub("<asset>.*?</asset>", asset, path.read_text(), flags=re.DOTALL))
    assert_same(read_mesh(path), two_rooms_surface)
    assert_same(read_mesh(path, units="in", up="y"), two_rooms_surface)


@pytest.mark.parametrize(
    ("matrix", "flag", "value"),
    [
        (np.eye(3) * 1000, "units", "mm"),
        (np.eye(3) * 100, "units", "cm"),
        (np.eye(3) / 0.0254, "units", "in"),
        (Y_UP, "up", "y"),
        (X_UP, "up", "x"),
    ],
)
def test_the_flag_is_named_and_gives_the_same_site(two_rooms, tmp_path, matrix, flag, value):
    path = export(two_rooms.surface, tmp_path / "a.stl", matrix)
    with pytest.raises(InputError, match=f"a.stl.*--{flag} {value}"):
        build_site(read_spec(path))
    site = build_site(read_spec(path, **{flag: value}))
    np.testing.assert_array_equal(site.grid.region, two_rooms.grid.region)


def test_feet(two_rooms, tmp_path):
    path = export(two_rooms.surface, tmp_path / "a.stl", np.eye(3) / 0.3048)
    assert_same(read_mesh(path, units="ft"), two_rooms.surface)


def test_no_unit_is_suggested_that_leaves_no_room_for_a_robot(room, tmp_path):
    path = export(merge(room(900, 1000, 8)), tmp_path / "a.stl")
    with pytest.raises(InputError, match="Export only the space") as refusal:
        build_site(read_spec(path))
    assert "--units" not in str(refusal.value)


def test_a_wrong_up_axis_is_never_silent(two_rooms, tmp_path):
    path = export(two_rooms.surface, tmp_path / "a.stl", X_UP)
    for up in "yz":
        try:
            said = " ".join(build_site(read_spec(path, up=up)).warnings)
        except InputError as error:
            said = str(error)
        assert "X looks like up" in said


def test_a_model_without_a_floor_is_not_taken_to_be_on_its_side(room, tmp_path):
    path = export(merge(room()[1:]), tmp_path / "a.stl")
    with pytest.raises(InputError, match=r"no floor.*--floor-height"):
        build_site(read_spec(path))
    assert build_site(read_spec(path, floor_height=0)).warnings == ()


def test_degenerate_and_repeated_triangles_are_dropped(two_rooms_surface, tmp_path):
    faces = two_rooms_surface.faces
    messy = Surface(two_rooms_surface.vertices, np.vstack([faces, faces[:, ::-1], [[0, 0, 1]]]))
    assert len(read_mesh(export(messy, tmp_path / "a.stl")).faces) == len(faces)


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.SLDASM", b"SolidWorks", "solid model. Export a mesh"),
        ("a.rcp", b"ReCap", "Export E57, LAS or PTS"),
        ("a.obj", b"v 0 0 0\nv 1,5 0 0\nv 0 1 0\nf 1 2 3\n", "line 2"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 4\n", "not there"),
        ("a.obj", b"v 0 0 0\ng hull\nsurf 0 1 0 1 1\n", "'hull' is a free-form"),
        ("a.stl", bytes(80) + b"\x01\0\0\0" + b"\x01" * 100, "header counts"),
        ("a.pdf", b"%PDF", "not a known kind of mesh"),
        ("a.stl", b"", "empty"),
        ("a.stl", bytes(80) + b"\x09\0\0\0" + bytes(100), "cut off"),
        ("a.stl", b"solid a\nfacet normal 0 0 1\nouter loop\nvertex 0 0", "cut off"),
        ("a.stl", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\n", "no triangles"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 nan 0\nf 1 2 3\n", "not finite"),
        ("a.glb", b"glTF and then nothing", "corrupt"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, name, data, cause):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read_mesh(tmp_path / name)


@pytest.mark.parametrize("kind", ["stl", "ply", "obj", "off", "glb", "dae", "3mf"])
def test_the_triangle_limit(two_rooms_surface, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(contents, "MAX_TRIANGLES", 50)
    with pytest.raises(InputError, match="84 triangles, over the limit of 50"):
        read_mesh(export(two_rooms_surface, tmp_path / f"a.{kind}"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((f"a.{kind}", {}) for kind in ("stl", "obj", "ply", "glb", "dae", "off", "3mf")),
        ("a.stl", {"file_type": "stl_ascii"}),
        ("a.ply", {"encoding": "ascii"}),
    ],
)
def test_a_damaged_mesh_is_read_or_refused(room, tmp_path, damage, name, options):
    path = export(room()[0], tmp_path / name, **options)
    damage(path, lambda: read_mesh(path))


@pytest.mark.parametrize("name", ["a.obj", "a.ply"])
def test_a_cut_off_text_mesh_is_refused(two_rooms_surface, tmp_path, name):
    options = {"encoding": "ascii"} if name == "a.ply" else {}
    path = export(two_rooms_surface, tmp_path / name, **options)
    path.write_text(path.read_text()[:-200].rsplit("\n", 1)[0] + "\nf 3" * (name == "a.obj"))
    with pytest.raises(InputError, match="cut off"):
        read_mesh(path)
