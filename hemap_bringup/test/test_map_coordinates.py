"""A site thousands of kilometres from the origin is inspected as one at the origin is."""

import json

import numpy as np
import pytest

import hemap
from hemap_common.errors import InputError
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import Surface
from hemap_site.cad.formats.stl import stl_bytes
from hemap_site.cad.meshes import read_mesh
from hemap_site.ros.node import NodeSettings

UTM = np.array([431_207.3, 6_012_345.6, 87.2])


def test_a_mission_reports_in_map_coordinates(two_rooms_surface, tmp_path):
    far = Surface(two_rooms_surface.vertices + UTM, two_rooms_surface.faces)
    (tmp_path / "tank.stl").write_bytes(stl_bytes(far))
    site = hemap.save_site(hemap.build_site(tmp_path / "tank.stl"), tmp_path / "site")
    np.testing.assert_allclose(read_mesh(site / "mesh.stl").bounds, far.bounds, rtol=0, atol=1e-5)

    with pytest.raises(InputError, match="6012 km from its origin"):
        NodeSettings(site=str(site)).load_site()

    place = (UTM + np.array([1.1, 0.4, 0])).tolist()
    objects = tmp_path / "objects.yaml"
    (tmp_path / "case.stl").write_bytes(stl_bytes(box((0, 0, 0.04), (0.12, 0.08, 0.08))))
    objects.write_text(json.dumps([{"name": "case", "mesh": "case.stl", "position": place}]))
    run = hemap.simulate(site, tmp_path / "run", objects=objects, settings={"mission.steps": 1})
    (finding,) = run.findings
    np.testing.assert_allclose(finding.position, place, rtol=0, atol=0.1)
    assert run.coverage > 0.2
