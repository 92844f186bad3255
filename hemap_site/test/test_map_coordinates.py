"""Models and scans as surveyors deliver them: in scanners' formats, and far from the origin."""

import laspy
import numpy as np
import pytest
import trimesh

from hemap_common.errors import InputError
from hemap_common.geometry.surface import Surface
from hemap_site.cad.formats.stl import stl_bytes
from hemap_site.cad.meshes import read_mesh, read_model

UTM = np.array([431_207.3, 6_012_345.6, 87.2])
NEAR = (np.random.default_rng(0).random((1500, 3)) * (3, 2, 1)).round(3)
POINTS = NEAR + UTM


def rows(points, form="{:.3f} {:.3f} {:.3f}"):
    return "".join(f"{form.format(*point)}\n" for point in points)


def ply_header(encoding):
    properties = "".join(f"property float {axis}\n" for axis in "xyz")
    return f"ply\nformat {encoding} 1.0\nelement vertex {len(POINTS)}\n{properties}end_header\n"


def pcd_header(encoding):
    return (
        "VERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\n"
        f"WIDTH {len(POINTS)}\nHEIGHT 1\nPOINTS {len(POINTS)}\nDATA {encoding}\n"
    )


def write_las(path, points, version="1.2", wkt=None):
    header = laspy.LasHeader(version=version, point_format=3 if version == "1.2" else 6)
    header.offsets, header.scales = points.min(axis=0).round(), [1e-4] * 3
    if wkt:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(wkt))
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = points.T
    cloud.write(path)
    return path


CYCLONE = "{:.3f} {:.3f} {:.3f} -512 90 90 90"
TEXTS = {
    "plain.xyz": rows(POINTS),
    "two scans.PTS": f"500\n{rows(POINTS[:500], CYCLONE)}1000\n{rows(POINTS[500:], CYCLONE)}",
    "cloudcompare.asc": "//X,Y,Z,R\n1500\n" + rows(POINTS, "{:.3f},{:.3f},{:.3f},9"),
    "commas.txt": rows(POINTS, "{:.3f}\t{:.3f}\t{:.3f}").replace(".", ","),
    "northing first.csv": "Point;Northing [m];Easting [m];Elevation;Code\n"
    + rows(POINTS, "P7;{1:.3f};{0:.3f};{2:.3f};steel plate").replace(".", ","),
    "declared float.ply": ply_header("ascii") + rows(POINTS),
    "declared float.pcd": pcd_header("ascii") + rows(POINTS),
}


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("name", TEXTS)
def test_text_keeps_every_millimetre(tmp_path, name, line_end):
    (tmp_path / name).write_text(TEXTS[name], newline=line_end)
    np.testing.assert_allclose(read_model(tmp_path / name).shape, POINTS, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("name", "version"), [("a.las", "1.2"), ("a.LAZ", "1.4")])
def test_las_is_read_whole_or_refused(tmp_path, name, version):
    path = write_las(tmp_path / name, POINTS, version)
    np.testing.assert_allclose(read_model(path).shape, POINTS, rtol=0, atol=1e-4)
    path.write_bytes(path.read_bytes()[:-340])
    with pytest.raises(InputError, match=f"{name} is corrupt"):
        read_model(path)


def test_las_declares_its_unit(tmp_path):
    geographic = 'GEOGCS["NAD83",UNIT["degree",0.01745]]'
    feet = f'PROJCS["State plane",{geographic},UNIT["US survey foot",0.304800609601219]]'
    path = write_las(tmp_path / "a.las", POINTS * 3937 / 1200, "1.4", feet)
    np.testing.assert_allclose(read_model(path).shape, POINTS, rtol=0, atol=1e-4)
    with pytest.raises(InputError, match="longitude and latitude"):
        read_model(write_las(path, NEAR, "1.4", geographic))


SINGLE = POINTS.astype("<f4").tobytes()
REFUSED = {
    "a.ply": (ply_header("binary_little_endian").encode() + SINGLE, "6,012 km.* steps of 0.5 m"),
    "a.pcd": (pcd_header("binary").encode() + SINGLE, "steps of 0.5 m"),
    "a.xyz": (rows(POINTS, "{:.6g} {:.6g} {:.1f}").encode(), "steps of 1 m"),
    "a.pts": (f"1600\n{rows(POINTS)}".encode(), "1,500 of the 1,600 points"),
    "a.asc": (f"{rows(POINTS)}431207.1 60".encode(), "line 1501"),
    "a.csv": (rows(np.c_[range(1500), POINTS], "{:.0f},{},{},{}").encode(), "Add a header"),
    "a.txt": (rows(POINTS[:20]).encode(), "20 points are too few"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_true_cause(tmp_path, name):
    data, cause = REFUSED[name]
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=f"{name}.*{cause}") as refusal:
        read_model(tmp_path / name)
    assert "corrupt" not in str(refusal.value)


@pytest.mark.parametrize("name", ["a.pts", "a.las", "a.laz"])
def test_a_damaged_scan_is_read_or_refused(tmp_path, damage, name):
    path = tmp_path / name
    path.write_text(TEXTS["two scans.PTS"]) if name == "a.pts" else write_las(path, POINTS)
    damage(path, lambda: read_model(path), examples=25)


def test_a_gltf_may_be_a_point_cloud(tmp_path):
    scene, placement = trimesh.Scene(), np.eye(4)
    placement[:3] = [[1, 0, 0, UTM[0]], [0, 0, 1, UTM[2]], [0, -1, 0, -UTM[1]]]
    scene.add_geometry(trimesh.PointCloud(NEAR), transform=placement)
    scene.export(tmp_path / "a.glb")
    np.testing.assert_allclose(read_model(tmp_path / "a.glb").shape, POINTS, rtol=0, atol=1e-5)


def test_a_far_mesh_is_written_as_stl_without_loss(two_rooms_surface, tmp_path):
    far = Surface(two_rooms_surface.vertices + UTM, two_rooms_surface.faces)
    path = tmp_path / "a.stl"
    path.write_bytes(stl_bytes(far))
    np.testing.assert_allclose(read_mesh(path).corners, far.corners, rtol=0, atol=1e-6)
    trimesh.Trimesh(far.vertices, far.faces).export(path)
    with pytest.raises(InputError, match=r"steps of 0\.5 m"):
        read_mesh(path)


@pytest.mark.parametrize("order", ["xyzw", "wzyx"])
def test_an_e57_pose_is_read_by_its_fields_names(tmp_path, order):
    pye57 = pytest.importorskip("pye57", reason="needs the e57 extra")
    libe57 = pye57.libe57
    quarter_turn = {"w": 0.5**0.5, "x": 0.0, "y": 0.0, "z": 0.5**0.5}
    pose = {
        "rotation": {name: quarter_turn[name] for name in order},
        "translation": {name: UTM["xyz".index(name)] for name in order.replace("w", "")},
    }
    fields = [f"cartesian{axis}" for axis in "XYZ"]
    with pye57.E57(str(tmp_path / "a.e57"), mode="w") as file:
        image = file.image_file

        def structure(members):
            node = libe57.StructureNode(image)
            for name, value in members.items():
                is_group = isinstance(value, dict)
                node.set(name, structure(value) if is_group else libe57.FloatNode(image, value))
            return node

        scan, prototype = structure({"pose": pose}), structure(dict.fromkeys(fields, 0.0))
        points = libe57.CompressedVectorNode(image, prototype, libe57.VectorNode(image, True))
        scan.set("points", points)
        file.data3d.append(scan)
        arrays, buffers = file.make_buffers(fields, len(NEAR))
        for field, values in zip(fields, (NEAR[:, 1], -NEAR[:, 0], NEAR[:, 2]), strict=True):
            arrays[field][:] = values
        writer = points.writer(buffers)
        writer.write(len(NEAR))
        writer.close()
    np.testing.assert_allclose(read_model(tmp_path / "a.e57").shape, POINTS, rtol=0, atol=1e-6)
