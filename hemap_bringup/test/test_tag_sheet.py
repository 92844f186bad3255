import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from hemap_bringup.cli import main
from hemap_bringup.report.tag_sheet import tag_sheet
from hemap_common.errors import InputError
from hemap_estimation.tags.detection import TagDetector
from hemap_site.store import save_site


def with_tags(site, count=2, **changes):
    return replace(site, tags=replace(site.tags, tags=site.tags.tags[:count], **changes))


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="needs pdftoppm, from poppler-utils")
@pytest.mark.parametrize(("paper", "size"), [("a4", 0.16), ("letter", 0.1)])
def test_printed_tags_decode_upright_at_true_size(two_rooms, tmp_path, paper, size):
    site = replace(with_tags(two_rooms, size=size), name="$x^{ <b>")
    (tmp_path / "tags.pdf").write_bytes(tag_sheet(site, paper))
    # 127 dpi is 5 pixels to the millimetre.
    subprocess.run(["pdftoppm", "-r", "127", "-f", "3", "tags.pdf", "p"], cwd=tmp_path, check=True)
    pages = sorted(tmp_path.glob("p-*"))
    for page, tag in zip(pages, site.tags.tags, strict=True):
        (seen,) = TagDetector("36h11").detect(np.asarray(Image.open(page)))
        millimetres = (seen.corners - seen.corners.mean(axis=0)) * [1, -1] / 5
        assert seen.id == tag.id
        assert millimetres == pytest.approx(1000 * site.tags.corners()[:, :2], abs=0.2)
    text = subprocess.check_output(["pdftotext", "tags.pdf", "-"], cwd=tmp_path, text=True)
    assert site.name in text
    assert f"{site.tags.tags[1].map_from_tag[0, 3]:.3f}" in text


def test_a_tag_is_never_shrunk_to_fit(two_rooms):
    with pytest.raises(InputError, match=r"250 mm wide.*--paper a3"):
        tag_sheet(with_tags(two_rooms, size=0.2), "a4")


def test_a_site_without_tags_is_refused(two_rooms):
    with pytest.raises(InputError, match="lists no tags"):
        tag_sheet(with_tags(two_rooms, count=0))


def test_the_command_keeps_an_existing_file(two_rooms, tmp_path):
    site, out = tmp_path / "site", tmp_path / "tags.pdf"
    site.mkdir()
    save_site(with_tags(two_rooms, count=1), site)
    out.write_text("mine")
    arguments = ["tags", str(site), "--out", str(out)]
    assert CliRunner().invoke(main, arguments).exit_code == 2
    assert out.read_text() == "mine"
    assert CliRunner().invoke(main, [*arguments, "--force"]).exit_code == 0
    assert out.read_bytes().startswith(b"%PDF")
