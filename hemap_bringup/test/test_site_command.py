"""`hemap site`, as a script would call it."""

import json
import re
import subprocess
import sys

from hemap_common.geometry.surface import Surface
from hemap_site.cad.formats.stl import stl_bytes


def hemap_site(*arguments):
    command = [sys.executable, "-m", "hemap_bringup", "site", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_a_mesh_in_millimetres(two_rooms_surface, tmp_path):
    mesh, out = tmp_path / "two rooms.STL", tmp_path / "site"
    mesh.write_bytes(stl_bytes(Surface(two_rooms_surface.vertices * 1000, two_rooms_surface.faces)))

    refused = hemap_site(mesh, "--out", out)
    assert refused.returncode == 2
    assert "two rooms.STL: the model measures 3040 x 1540 x 620 m" in refused.stderr
    assert "--units mm" in refused.stderr
    assert not out.exists()

    built = hemap_site(mesh, "--out", out, "--units", "mm", "--start", 2, 1, -1.5)
    assert built.returncode == 0
    assert str(out / "preview.png") in built.stdout
    assert "Extents  3.04 x 1.54 x 0.62 m" in built.stdout
    assert re.search(r"Upward +4\.[45]\d m2 inside the model: 4\.[45]\d inspectable", built.stdout)
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["regions"], summary["start"]) == (["1", "2"], [2, 1, -1.5])
