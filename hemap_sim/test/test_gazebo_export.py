import re
import shutil
import subprocess
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from hemap_common.errors import InputError
from hemap_sim.gazebo.export import write_world
from hemap_sim.scene.objects import place_objects, read_objects
from hemap_sim.settings import Settings
from hemap_site.cad.meshes import read_mesh

needs_sdformat = pytest.mark.skipif(
    not shutil.which("ign"), reason="needs `ign sdf`, from libsdformat-dev and ignition-tools"
)


@pytest.fixture(scope="module")
def objects(builtin_site):
    first, *rest = place_objects(builtin_site, "tools", 3)
    return [replace(first, name='../<drill> & "bit"'), *rest]


@pytest.fixture(scope="module")
def world(builtin_site, objects, tmp_path_factory):
    written = tmp_path_factory.mktemp("gazebo") / "world"
    write_world(written, builtin_site, objects, Settings(), 3)
    return written.rename(written.with_name("moved é")) / "world.sdf"


def matrix(text):
    numbers, pose = np.array(text.split(), float), np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_euler("xyz", numbers[3:]).as_matrix(), numbers[:3]
    return pose


def check_sdf(path):
    checked = subprocess.run(["ign", "sdf", "-k", path], capture_output=True, text=True, cwd="/")
    assert checked.stdout.strip() == "Valid.", checked.stderr
    # An early Fortress knows neither a lens's <projection> nor a light's <visualize>.
    warnings = [line for line in checked.stderr.splitlines() if "Warning" in line]
    assert all("[projection]" in line or "[visualize]" in line for line in warnings)


@needs_sdformat
def test_the_built_in_tank_is_valid_sdf(world):
    check_sdf(world)


@needs_sdformat
def test_the_papers_tank_is_valid_sdf(paper_site, tmp_path):
    objects = place_objects(paper_site, "tools", 0)
    check_sdf(write_world(tmp_path, paper_site, objects, Settings(), 0))


def test_the_folder_holds_all_that_the_world_refers_to(world, builtin_site):
    root = ET.parse(world)
    uris = {node.text for name in ("uri", "albedo_map") for node in root.iter(name)}
    assert len(uris) > len(builtin_site.tags.tags)
    assert all(world.parent in (world.parent / uri).resolve(strict=True).parents for uri in uris)


def test_the_structure_names_its_own_picture_so_that_gazebo_draws_it_opaque(world):
    visual = ET.parse(world).find(".//model[@name='structure']//visual")
    assert visual.find("material") is None
    obj = world.parent / visual.findtext(".//uri")
    mtl = obj.with_name(re.search("^mtllib (.+)", obj.read_text(), re.M)[1])
    picture = obj.with_name(re.search("^map_Kd (.+)", mtl.read_text(), re.M)[1])
    assert np.ptp(Image.open(picture)) > 100


def test_the_only_light_is_the_robots(world):
    root = ET.parse(world)
    assert list(root.iter("light")) == root.findall(".//model[@name='burger']/link/light") != []
    assert root.findtext(".//scene/ambient") == "0 0 0 1"


def test_structure_and_objects_are_where_the_site_has_them(world, builtin_site, objects):
    root = ET.parse(world)
    expected = {f"object_{i}": debris.surface for i, debris in enumerate(objects)}
    for name, surface in {"structure": builtin_site.surface, **expected}.items():
        model = root.find(f".//model[@name='{name}']")
        mesh = read_mesh(world.parent / model.findtext(".//visual//uri"))
        shift = matrix(model.findtext("pose"))[:3, 3]
        assert mesh.bounds + shift == pytest.approx(surface.bounds, abs=1e-5)


def test_the_objects_file_gives_the_same_objects_again(world, objects):
    for again, debris in zip(read_objects(world.with_name("objects.yaml")), objects, strict=True):
        assert again.name == debris.name
        assert again.centre == pytest.approx(debris.centre, abs=1e-5)


def test_each_tag_is_near_its_listed_pose_and_clear_of_its_wall(world, builtin_site):
    root = ET.parse(world)
    for tag in builtin_site.tags.tags:
        pose = matrix(root.findtext(f".//model[@name='tag_{tag.id}']/pose"))
        assert pose == pytest.approx(tag.map_from_tag, abs=0.09)
        corners = builtin_site.tags.corners() @ pose[:3, :3].T + pose[:3, 3]
        assert builtin_site.surface.visible(corners + 0.03 * pose[:3, 2], corners, slack=0).all()


def test_tf_and_gazebo_agree_on_the_sensors_to_within_the_mounting_error(world):
    joints = {
        joint.find("child").get("link"): joint
        for joint in ET.parse(world.with_name("burger.urdf")).iter("joint")
    }

    def base_from(link):
        if link == "base_footprint":
            return np.eye(4)
        origin = joints[link].find("origin")
        step = matrix(f"{origin.get('xyz')} {origin.get('rpy')}")
        return base_from(joints[link].find("parent").get("link")) @ step

    depth = base_from("camera_depth_optical_frame")
    assert depth == pytest.approx(Settings().camera.base_from_camera(), abs=1e-6)
    for sensor in ET.parse(world).iter("sensor"):
        pose, told = (
            matrix(sensor.findtext("pose")),
            base_from(sensor.findtext("ignition_frame_id")),
        )
        forward = 2 if "camera" in sensor.get("type") else 0
        assert pose[:3, 3] == pytest.approx(told[:3, 3], abs=0.012)
        assert pose[:3, 0] == pytest.approx(told[:3, forward], abs=0.016)


def test_each_cameras_projection_matrix_has_its_intrinsics(world):
    lenses, names = list(ET.parse(world).iter("lens")), ("fx", "fy", "cx", "cy")
    assert len(lenses) == 2
    for lens in lenses:
        intrinsics = [float(lens.findtext(f"intrinsics/{name}")) for name in names]
        assert [float(lens.findtext(f"projection/p_{name}")) for name in names] == intrinsics


def test_an_earlier_world_is_replaced_only_on_request(two_rooms, tmp_path):
    first = write_world(tmp_path, two_rooms, [], Settings(), 0).read_text()
    with pytest.raises(InputError, match="--force"):
        write_world(tmp_path, two_rooms, [], Settings(), 1)
    assert write_world(tmp_path, two_rooms, [], Settings(), 0, force=True).read_text() == first
