"""Users' names in pictures, in whatever script they are written."""

from pathlib import Path

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_DEFAULT = "DejaVu Sans"


def legible(text: str, stand_in: str) -> tuple[str, list[str]]:
    """`text` and the installed fonts that together draw it; or `stand_in`, if none do."""
    families, missing = [_DEFAULT], _lacking(font_manager.findfont(_DEFAULT), set(text) - {"\n"})
    for font in font_manager.fontManager.ttflist:
        if not missing:
            break
        # Matplotlib's last resort has a box for every character.
        if font.name.startswith("Last Resort") or not Path(font.fname).is_file():
            continue
        if _lacking(font.fname, missing) < missing:
            # The file that Matplotlib picks for the family may be another than this one.
            chosen = font_manager.findfont(font_manager.FontProperties(family=[font.name]))
            families.append(font.name)
            missing = _lacking(chosen, missing)
    return (stand_in, [_DEFAULT]) if missing else (text, families)


def _lacking(file: str, characters: set[str]) -> set[str]:
    font = FT2Font(file)
    return {character for character in characters if not font.get_char_index(ord(character))}
