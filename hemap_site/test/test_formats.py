"""One space, written in every format and form by the writers here, gives one site."""

import base64
import json
import re
import struct
import zipfile
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pytest

from hemap_common.errors import InputError
from hemap_common.geometry.surface import Surface
from hemap_site.build import build_site
from hemap_site.cad.formats import contents, step
from hemap_site.cad.meshes import read_mesh, read_model
from hemap_site.spec import SiteSpec, read_spec


class Part(NamedTuple):
    name: str
    quads: np.ndarray
    """(Q, 4, 3)"""
    polygons: list
    """The same surface, with concave outlines."""
    offsets: list
    """The x of each instance."""

    @property
    def triangles(self):
        return self.quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, 3)


def space(seed):
    """A roofless tank of sheets, with two bulkheads that have a doorway each."""
    rng = np.random.default_rng(seed)
    *bays, width = rng.integers(10, 14, 4) / 10
    length, height, left = sum(bays), 0.8, rng.integers(2, 5) / 10
    right, head = left + 0.4, rng.integers(4, 7) / 10

    def across(x, *corners):
        return np.array([(x, y, z) for y, z in corners])

    def panel(x, y0, y1, z0=0.0):
        return across(x, (y0, z0), (y1, z0), (y1, height), (y0, height))

    floor = [(0, 0, 0), (length, 0, 0), (length, width, 0), (0, width, 0)]
    sides = [panel(y, 0, length)[:, [1, 0, 2]] for y in (0, width)]
    shell = np.array([floor, *sides, panel(0, 0, width), panel(length, 0, width)])
    door = (left, 0), (left, head), (right, head), (right, 0)
    outline = across(0, (0, 0), *door, (width, 0), (width, height), (0, height))
    outline = np.roll(outline[:: rng.choice([-1, 1])], rng.integers(8), axis=0)
    panels = np.array([panel(0, 0, left), panel(0, left, right, head), panel(0, right, width)])
    return [
        Part("shell", shell, [shell[0, :3], shell[0, [0, 2, 3]], *shell[1:]], [0.0]),
        Part("bulkhead", panels, [outline], [bays[0], bays[0] + bays[1]]),
    ]


def placed(parts, form):
    return [
        face + np.array([x, 0, 0]) for p in parts for x in p.offsets for face in getattr(p, form)
    ]


def words(values):
    return " ".join(map(str, np.ravel(values).tolist()))


def numbered(faces):
    """All vertices (V, 3), and each face's indices."""
    ends = np.cumsum([len(face) for face in faces])
    return np.concatenate(faces), np.split(np.arange(ends[-1]), ends[:-1])


def stl(parts, binary):
    triangles = placed(parts, "triangles")
    if binary:
        records = (struct.pack("<12fH", 0, 0, 0, *t.ravel(), 0) for t in triangles)
        return bytes(80) + struct.pack("<I", len(triangles)) + b"".join(records)
    loops = ("".join(f"vertex {words(corner)}\n" for corner in t) for t in triangles)
    facet = "solid a\nfacet normal 0 0 0\nouter loop\n{}endloop\nendfacet\nendsolid a\n"
    return "".join(map(facet.format, loops))


def obj(parts):
    return "".join(
        "o a\nusemtl lost\n"
        + "".join(f"v {words(corner)}\n" for corner in face)
        + f"f {' '.join(f'{i}//1' for i in range(-len(face), 0))}\n"
        for face in placed(parts, "polygons")
    )


def off(parts):
    vertices, faces = numbered(placed(parts, "polygons"))
    rows = [f"{words(v)} 9 9 9 255" for v in vertices] + [
        f"{len(f)} {words(f)} 1 0 0" for f in faces
    ]
    return f"COFF\n# a comment\n{len(vertices)} {len(faces)} 0\n\n" + "\n".join(rows)


def ply(parts, encoding, form="polygons"):
    vertices, faces = numbered(placed(parts, form))
    header = (
        f"ply\nformat {encoding} 1.0\nelement vertex {len(vertices)}\n"
        + "".join(f"property double {axis}\n" for axis in "xyz")
        + f"element face {len(faces)}\nproperty list uchar int vertex_indices\n"
        "property ushort flags\nend_header\n"
    )
    if encoding == "ascii":
        return header + "\n".join(
            [*map(words, vertices), *(f"{len(f)} {words(f)} 7" for f in faces)]
        )
    order = ">" if "big" in encoding else "<"
    rows = (struct.pack(f"{order}B{len(f)}iH", len(f), *f, 7) for f in faces)
    return header.encode() + vertices.astype(f"{order}f8").tobytes() + b"".join(rows)


def dae(parts, primitive, commas=False):
    """In centimetres, with a material that is missing, and instances of nodes."""
    geometries = nodes = instances = ""
    for part in parts:
        name = part.name
        form = {"triangles": "triangles", "polylist": "polygons", "polygons": "polygons"}
        vertices, faces = numbered(getattr(part, form.get(primitive, "quads")))
        faces = [f[[0, 1, 3, 2]] for f in faces] if primitive == "tristrips" else faces
        body = "".join(f"<p>{words(face)}</p>" for face in faces)
        if primitive in ("triangles", "polylist"):
            sizes = f"<vcount>{words([*map(len, faces)])}</vcount>" * (primitive == "polylist")
            body = f"{sizes}<p>{words(np.concatenate(faces))}</p>"
        numbers = words(vertices * 100).replace(".", "," if commas else ".")
        geometries += (
            f'<geometry id="{name}"><mesh><source id="{name}-p"><float_array id="{name}-a" '
            f'count="{vertices.size}">{numbers}</float_array><technique_common><accessor '
            f'source="#{name}-a" count="{len(vertices)}" stride="3">'
            + "".join(f'<param name="{axis}" type="float"/>' for axis in "XYZ")
            + f'</accessor></technique_common></source><vertices id="{name}-v"><input '
            f'semantic="POSITION" source="#{name}-p"/></vertices><{primitive} count="{len(faces)}" '
            f'material="m"><input semantic="VERTEX" source="#{name}-v" offset="0"/>{body}'
            f"</{primitive}></mesh></geometry>"
        )
        nodes += (
            f'<node id="{name}-n"><instance_geometry url="#{name}"><bind_material>'
            '<technique_common><instance_material symbol="m" target="#lost"/></technique_common>'
            "</bind_material></instance_geometry></node>"
        )
        for x in part.offsets:
            instances += (
                f"<node><rotate>0 0 1 90</rotate><translate>0 {-100 * x} 0</translate><node>"
                f'<rotate>0 0 1 -90</rotate><instance_node url="#{name}-n"/></node></node>'
            )
    return (
        '<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1"><asset>'
        f'<unit meter="0.01"/><up_axis>Z_UP</up_axis></asset><library_geometries>{geometries}'
        f"</library_geometries><library_nodes>{nodes}</library_nodes><library_visual_scenes>"
        f'<visual_scene id="s">{instances}</visual_scene></library_visual_scenes><scene>'
        '<instance_visual_scene url="#s"/></scene></COLLADA>'
    )


def gltf_document(parts, mode, indexed=False):
    """The JSON and the buffer, with a primitive to a quad, under a node that turns Z to Y."""
    order = {4: [0, 1, 2, 0, 2, 3], 5: [0, 1, 3, 2], 6: [0, 1, 2, 3]}[mode]
    root = {"rotation": [-(0.5**0.5), 0, 0, 0.5**0.5], "children": [], "camera": 0}
    document = {"asset": {"version": "2.0"}, "scenes": [{"nodes": [0]}], "nodes": [root]}
    document |= {"meshes": [], "accessors": [], "bufferViews": []}
    data = bytearray()

    def accessor(values):
        kind = ("VEC3", 5126) if values.ndim == 2 else ("SCALAR", 5125)
        view = len(document["bufferViews"])
        document["bufferViews"] += [
            {"buffer": 0, "byteOffset": len(data), "byteLength": values.nbytes}
        ]
        document["accessors"] += [
            {"bufferView": view, "count": len(values), "type": kind[0], "componentType": kind[1]}
        ]
        data.extend(values.tobytes())
        return view

    for mesh, part in enumerate(parts):
        primitives = [
            {"mode": mode, "attributes": {"POSITION": accessor(quad if indexed else quad[order])}}
            | ({"indices": accessor(np.array(order, "<u4"))} if indexed else {})
            for quad in part.quads.astype("<f4")
        ]
        document["meshes"].append({"name": part.name, "primitives": primitives})
        for x in part.offsets:
            root["children"].append(len(document["nodes"]))
            document["nodes"].append({"name": part.name, "mesh": mesh, "translation": [x, 0, 0]})
    uri = "data:application/octet-stream;base64," + base64.b64encode(data).decode()
    return document | {"buffers": [{"byteLength": len(data), "uri": uri}]}, bytes(data)


def gltf(parts, **form):
    return json.dumps(gltf_document(parts, **form)[0])


def glb(parts, **form):
    document, data = gltf_document(parts, **form)
    text = json.dumps(document | {"buffers": [{"byteLength": len(data)}]}).encode()
    text += b" " * (-len(text) % 4)
    chunks = struct.pack("<I4s", len(text), b"JSON") + text
    chunks += struct.pack("<I4s", len(data), b"BIN\0") + data
    return struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks


def three_mf(parts, unit, metres):
    """The model's XML, with one assembly of all instances."""
    objects = components = ""
    for number, part in enumerate(parts, 1):
        vertices, faces = numbered(part.triangles / metres)
        objects += (
            f'<object id="{number}" name="{part.name}"><mesh><vertices>'
            + "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in vertices)
            + "</vertices><triangles>"
            + "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in faces)
            + "</triangles></mesh></object>"
        )
        for x in part.offsets:
            matrix = f"1 0 0 0 1 0 0 0 1 {x / metres} 0 0"
            components += f'<component objectid="{number}" transform="{matrix}"/>'
    return (
        f'<model {unit} xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02">'
        f'<resources>{objects}<object id="9" name="tank"><components>{components}</components>'
        '</object></resources><build><item objectid="9"/></build></model>'
    )


def step_file(parts, inches=False):
    """An AP214 assembly of surface models."""
    pytest.importorskip("cascadio", reason="needs the step extra")
    lines, metres = [], 0.0254 if inches else 0.001

    def add(entity):
        lines.append(f"#{len(lines) + 1}={entity};")
        return f"#{len(lines)}"

    def triple(kind, values):
        return add(f"{kind}('',({','.join(f'{value:.9f}' for value in values)}))")

    def axes(origin, z=(0, 0, 1), x=(1, 0, 0)):
        point = triple("CARTESIAN_POINT", np.divide(origin, metres))
        return add(
            f"AXIS2_PLACEMENT_3D('',{point},{triple('DIRECTION', z)},{triple('DIRECTION', x)})"
        )

    def face(outline):
        points = ",".join(triple("CARTESIAN_POINT", corner / metres) for corner in outline)
        loop = add(f"POLY_LOOP('',({points}))")
        normal = np.cross(outline, np.roll(outline, -1, axis=0)).sum(axis=0)
        plane = add(f"PLANE('',{axes(outline[0], normal, outline[1] - outline[0])})")
        bound = add(f"FACE_OUTER_BOUND('',{loop},.T.)")
        return add(f"FACE_SURFACE('',({bound}),{plane},.T.)")

    def product(name, kind, items):
        owner = add(f"PRODUCT_CONTEXT('',{application},'mechanical')")
        item = add(f"PRODUCT('{name}','{name}','',({owner}))")
        formation = add(f"PRODUCT_DEFINITION_FORMATION('','',{item})")
        stage = add(f"PRODUCT_DEFINITION_CONTEXT('part definition',{application},'design')")
        definition = add(f"PRODUCT_DEFINITION('design','',{formation},{stage})")
        shape = add(f"{kind}('',({','.join(items)}),{context})")
        of_product = add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")
        add(f"SHAPE_DEFINITION_REPRESENTATION({of_product},{shape})")
        return definition, shape

    application = add("APPLICATION_CONTEXT('automotive design')")
    unit = add("(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT(.MILLI.,.METRE.))")
    if inches:
        inch = add(f"LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),{unit})")
        powers = add("DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.)")
        unit = add(f"(CONVERSION_BASED_UNIT('INCH',{inch})LENGTH_UNIT()NAMED_UNIT({powers}))")
    context = add(
        f"(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNIT_ASSIGNED_CONTEXT(({unit}))"
        "REPRESENTATION_CONTEXT('',''))"
    )
    places = {x: axes((x, 0, 0)) for part in parts for x in part.offsets}
    tank, tank_shape = product("tank", "SHAPE_REPRESENTATION", places.values())
    for part in parts:
        shell, origin = (
            add(f"OPEN_SHELL('',({','.join(map(face, part.polygons))}))"),
            axes((0, 0, 0)),
        )
        model = add(f"SHELL_BASED_SURFACE_MODEL('',({shell}))")
        child, shape = product(part.name, "MANIFOLD_SURFACE_SHAPE_REPRESENTATION", [origin, model])
        for x in part.offsets:
            use = add(f"NEXT_ASSEMBLY_USAGE_OCCURRENCE('{x}','{part.name}','',{tank},{child},$)")
            move = add(f"ITEM_DEFINED_TRANSFORMATION('','',{origin},{places[x]})")
            link = add(
                f"(REPRESENTATION_RELATIONSHIP('','',{shape},{tank_shape})"
                f"REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION({move})"
                "SHAPE_REPRESENTATION_RELATIONSHIP())"
            )
            of_use = add(f"PRODUCT_DEFINITION_SHAPE('','',{use})")
            add(f"CONTEXT_DEPENDENT_SHAPE_REPRESENTATION({link},{of_use})")
    return (
        "ISO-10303-21;\nHEADER;\nFILE_DESCRIPTION((''),'2;1');\n"
        "FILE_NAME('','',(''),(''),'','','');\nFILE_SCHEMA(('AUTOMOTIVE_DESIGN'));\nENDSEC;\n"
        "DATA;\n" + "\n".join(lines) + "\nENDSEC;\nEND-ISO-10303-21;\n"
    )


FORMS = {
    "binary.stl": partial(stl, binary=True),
    "solids.stl": partial(stl, binary=False),
    "relative.obj": obj,
    "coloured.off": off,
    "ascii.ply": partial(ply, encoding="ascii"),
    "little.ply": partial(ply, encoding="binary_little_endian"),
    "big.ply": partial(ply, encoding="binary_big_endian"),
    "quads.ply": partial(ply, encoding="binary_big_endian", form="quads"),
    **{
        f"{primitive}.dae": partial(dae, primitive=primitive)
        for primitive in ("triangles", "polylist", "polygons", "trifans", "tristrips")
    },
    "commas.dae": partial(dae, primitive="polylist", commas=True),
    **{f"mode {mode}.gltf": partial(gltf, mode=mode) for mode in (4, 5, 6)},
    **{f"mode {mode}.glb": partial(glb, mode=mode, indexed=True) for mode in (4, 5, 6)},
    "default.3mf": partial(three_mf, unit="", metres=0.001),
    "feet.3mf": partial(three_mf, unit='unit="foot"', metres=0.3048),
    "millimetres.step": step_file,
    "inches.STP": partial(step_file, inches=True),
}


def save(path, data):
    if path.suffix == ".3mf":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("3D/3dmodel.model", data)
    else:
        path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def area(surface):
    sides = surface.corners[:, 1:] - surface.corners[:, :1]
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2


@cache
def expected_site(seed):
    vertices, faces = numbered(placed(space(seed), "triangles"))
    return build_site(SiteSpec(mesh="space"), Surface(vertices, faces))


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_site(tmp_path, name, seed):
    site = build_site(read_spec(save(tmp_path / name, FORMS[name](space(seed)))))
    expected = expected_site(seed)
    assert (site.graph.names, site.warnings) == (("1", "2", "3"), ())
    assert area(site.surface) == pytest.approx(area(expected.surface))
    np.testing.assert_array_equal(site.grid.occupied, expected.grid.occupied)
    np.testing.assert_array_equal(site.grid.region, expected.grid.region)
    np.testing.assert_allclose(site.patches.points, expected.patches.points, atol=1e-5)
    assert site.upward_area == pytest.approx(expected.upward_area, abs=0.002)


def test_a_3mf_item_may_be_in_another_part_of_the_archive(tmp_path):
    root = (
        '<model xmlns:p="http://schemas.microsoft.com/3dmanufacturing/production/2015/06"><build>'
        '<item objectid="9" p:path="/3D/Tank.model" transform="0 1 0 -1 0 0 0 0 1 0 0 500"/>'
        "</build></model>"
    )
    path = save(tmp_path / "a.3mf", root)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("3D/Tank.model", re.sub("<item.*?>", "", FORMS["default.3mf"](space(0))))
    length, width, height = expected_site(0).surface.bounds[1]
    np.testing.assert_allclose(
        read_mesh(path).bounds, [(-width, 0, 0.5), (0, length, height + 0.5)]
    )


def test_a_collada_polygon_keeps_its_hole(tmp_path):
    square = np.array([(0, 0, 0), (0, 3, 0), (0, 3, 3), (0, 0, 3)])
    text = dae([Part("wall", None, [square, square / 3 + (0, 1, 1)], [0])], "polygons")
    text = re.sub(r"(<p>.*?</p>)<p>(.*?)</p>", r"<ph>\1<h>\2</h></ph>", text)
    path = save(tmp_path / "a.dae", text.replace('polygons count="2"', 'polygons count="1"'))
    assert area(read_mesh(path)) == pytest.approx(8)


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "said"),
    [
        ("polylist.dae", '<geometry id="bulkhead"', '<geometry id="b"', "#bulkhead' is placed"),
        ("polylist.dae", 'id="bulkhead-n"', 'id="b"', "#bulkhead-n' is placed"),
        ("polylist.dae", '(id="bulkhead-a" count="24">)', r"\1nan ", "'bulkhead' has values"),
        ("polylist.dae", "<vcount>8", "<vcount>9", "'bulkhead' is corrupt"),
        ("polylist.dae", '(id="bulkhead">)<mesh>(.*?)</mesh>', r"\1<brep/>", "'bulkhead'.*mesh"),
        ("triangles.dae", 'triangles count="6"', 'triangles count="7"', "'bulkhead'.*6 of its 7"),
        ("polylist.dae", '(id="bulkhead-n">)', r"\1<skew>45 0 1 0 1 0 0</skew>", "bulkhead.*skew"),
        ("mode 4.gltf", '"bufferView": 6, ', "", "'bulkhead' is compressed"),
        (
            "mode 4.gltf",
            '"bufferView": 6',
            '"sparse": {}, "bufferView": 6',
            "'bulkhead' has sparse",
        ),
        ("mode 4.gltf", '"mesh": 1', '"mesh": 2', "'bulkhead' places a mesh that is not"),
        (
            "mode 4.gltf",
            '"mesh": 1',
            '"mesh": 1, "extensions": {"EXT_mesh_gpu_instancing": {}}',
            "'bulkhead' uses EXT_mesh_gpu_instancing",
        ),
        ("default.3mf", '<object id="2"', '<object id="3"', "'object 2' is placed"),
        ("default.3mf", '(name="bulkhead">)<mesh>.*?</mesh>', r"\1", "'bulkhead' is not made of"),
        ("millimetres.step", r"#\d+=POLY_LOOP\('',\((#\d+,){7}.*", "", "'bulkhead' refers to"),
        (
            "millimetres.step",
            r"POLY_LOOP(\('',\((#\d+,){7})",
            r"POLY_LOOPS\1",
            "'bulkhead' has faces",
        ),
        ("millimetres.step", "DATA;", "DATA;#999=DOCUMENT_FILE('pump.stp');", "'pump.stp' is in a"),
        ("millimetres.step", "ENDSEC;\nEND.*", "", "cut off"),
    ],
)
def test_a_part_that_is_not_read_is_named(tmp_path, name, pattern, replacement, said):
    path = save(tmp_path / name, re.sub(pattern, replacement, FORMS[name](space(0))))
    with pytest.raises(InputError, match=f"{name}.*{said}"):
        read_mesh(path)


def test_a_part_of_lines_and_one_that_is_not_placed_are_named(tmp_path):
    parts = space(0)
    document, _ = gltf_document([*parts, parts[1]._replace(name="spare", offsets=[])], mode=4)
    for primitive in document["meshes"][1]["primitives"]:
        primitive["mode"] = 1
    (warning,) = read_model(save(tmp_path / "a.gltf", json.dumps(document))).warnings
    assert "left out: 'bulkhead', 'spare'" in warning


def test_a_gltf_names_its_buffer_by_a_uri(tmp_path):
    document, data = gltf_document(space(0), mode=4)
    document["buffers"][0]["uri"] = "cuve%20%C3%A0%20eau.bin"
    path = save(tmp_path / "a.gltf", json.dumps(document))
    with pytest.raises(InputError, match=r"'cuve à eau\.bin', which is missing"):
        read_mesh(path)
    save(tmp_path / "cuve à eau.bin", data)
    assert area(read_mesh(path)) == pytest.approx(area(expected_site(0).surface))


@pytest.mark.parametrize("name", ["polylist.dae", "mode 6.gltf", "default.3mf", "inches.STP"])
def test_the_limit_on_instances(tmp_path, monkeypatch, name):
    monkeypatch.setattr(contents, "MAX_INSTANCES", 3)
    with pytest.raises(InputError, match="over 3 parts"):
        read_mesh(save(tmp_path / name, FORMS[name](space(0))))


def test_a_step_file_is_refused_before_it_is_meshed(tmp_path, monkeypatch):
    path = save(tmp_path / "a.step", step_file(space(0)))
    monkeypatch.delattr(step, "_as_glb")
    monkeypatch.setattr(step, "MAX_STEP_FACES", 7)
    with pytest.raises(InputError, match="8 faces, over the limit of 7"):
        read_mesh(path)
    monkeypatch.setattr(step, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install cascadio"):
        read_mesh(path)


@pytest.mark.parametrize("name", ["solids.stl", "relative.obj", "polylist.dae", "default.3mf"])
@pytest.mark.parametrize("by", ["vertices", "placement"])
def test_map_coordinates_keep_their_precision(tmp_path, name, by):
    east = 6_012_345.678
    shift = np.array([east, 0, 0])
    parts = [
        part._replace(offsets=[x + east for x in part.offsets])
        if by == "placement"
        else part._replace(quads=part.quads + shift, polygons=[p + shift for p in part.polygons])
        for part in space(0)
    ]
    bounds = read_mesh(save(tmp_path / name, FORMS[name](parts))).bounds - shift
    np.testing.assert_allclose(bounds, expected_site(0).surface.bounds, rtol=0, atol=1e-6)


def test_the_slices_of_a_3mf_file_are_not_its_mesh(tmp_path):
    slices = (
        '<s:slicestack xmlns:s="http://schemas.microsoft.com/3dmanufacturing/slice/2015/07"><s:slice>'
        '<s:vertices><s:vertex x="1" y="2"/></s:vertices></s:slice></s:slicestack></resources>'
    )
    path = save(tmp_path / "a.3mf", FORMS["default.3mf"](space(0)).replace("</resources>", slices))
    assert area(read_mesh(path)) == pytest.approx(area(expected_site(0).surface))


def test_a_step_part_may_also_hold_its_tessellation(tmp_path):
    text = step_file(space(0))
    shape, context = re.search(r"(#\d+)=MANIFOLD_SURFACE_SHAPE.*,(#\d+)\);", text).groups()
    shell = re.search(r"(#\d+)=OPEN_SHELL", text)[1]
    face = re.search(r"(#\d+)=FACE_SURFACE", text)[1]
    length, width, _ = 1000 * expected_site(0).surface.bounds[1]
    tessellation = (
        f"#901=COORDINATES_LIST('',3,((0.,0.,0.),({length},0.,0.),({length},{width},0.)));"
        f"#902=TRIANGULATED_FACE('',#901,3,((0.,0.,1.)),{face},(1,2,3),((1,2,3)));"
        f"#903=TESSELLATED_SHELL('',(#902),{shell});"
        f"#904=TESSELLATED_SHAPE_REPRESENTATION('',(#903),{context});"
        f"#905=SHAPE_REPRESENTATION_RELATIONSHIP('','',{shape},#904);\nENDSEC;\nEND-"
    )
    path = save(tmp_path / "a.step", text.replace("ENDSEC;\nEND-", tessellation))
    assert area(read_mesh(path)) == pytest.approx(area(expected_site(0).surface))
