"""How the objects' surfaces reflect light, in the metallic-roughness model."""

from typing import NamedTuple


class Material(NamedTuple):
    """With an object's colour, the parameters of its reflectance."""

    roughness: float
    """The GGX distribution's alpha: about the RMS slope of the microfacets."""
    metallic: float
    """The share of the surface that is bare metal. On steel, oxide and dirt cover the rest."""
    mottling: float
    """The share by which wear, or a weave, varies the colour from place to place."""


METAL = Material(roughness=0.12, metallic=0.85, mottling=0.15)
CHROME = Material(roughness=0.02, metallic=1.0, mottling=0.0)
PLASTIC = Material(roughness=0.15, metallic=0.0, mottling=0.04)
RUBBER = Material(roughness=0.5, metallic=0.0, mottling=0.1)
CLOTH = Material(roughness=1.0, metallic=0.0, mottling=0.3)
