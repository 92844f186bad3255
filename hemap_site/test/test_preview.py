"""Users' names in the picture of a site."""

import warnings
from dataclasses import replace

from hemap_site.fonts import legible
from hemap_site.preview import draw_preview


def test_a_name_gets_the_fonts_that_draw_it_or_a_stand_in():
    assert legible("трюм", "region 1") == ("трюм", ["DejaVu Sans"])
    # Matplotlib ships the script capitals in another font. No font has a non-character.
    name, fonts = legible("bay \N{MATHEMATICAL SCRIPT CAPITAL A}", "region 1")
    assert name.startswith("bay") and len(fonts) == 2
    assert legible("bay \ufdd0", "region 1") == ("region 1", ["DejaVu Sans"])


def test_no_name_is_drawn_as_boxes(two_rooms):
    graph = replace(two_rooms.graph, names=("船倉", "\N{MATHEMATICAL SCRIPT CAPITAL A}"))
    floor = replace(two_rooms.floor, graph=graph)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        assert draw_preview(replace(two_rooms, name="탱크", floor=floor)).startswith(b"\x89PNG")
