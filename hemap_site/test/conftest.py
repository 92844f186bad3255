"""Small models, and the two outcomes of reading a user's file."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hemap_common.errors import InputError
from hemap_common.geometry.primitives import box
from hemap_common.geometry.surface import merge
from hemap_site.build import build_site
from hemap_site.spec import SiteSpec


@pytest.fixture(scope="session")
def room():
    """Makes the parts of a roofless room from (0, 0) to (length, width): the floor, then walls."""

    def parts(length=2.0, width=1.5, height=0.6, wall=0.02):
        x, y, z = length / 2, width / 2, height / 2
        return [
            box((x, y, -wall / 2), (length + 2 * wall, width + 2 * wall, wall)),
            *(box((x + s * (x + wall / 2), y, z), (wall, width, height)) for s in (-1, 1)),
            *(
                box((x, y + s * (y + wall / 2), z), (length + 2 * wall, wall, height))
                for s in (-1, 1)
            ),
        ]

    return parts


@pytest.fixture(scope="session")
def build():
    """Builds a site from solids and spec keys."""
    return lambda *parts, **keys: build_site(SiteSpec(mesh="model", **keys), merge(list(parts)))


@pytest.fixture(scope="session")
def damage():
    """Checks that damaged copies of a file give a result, or a refusal that names a file."""
    tokens = [b"\0", b"\xff", b"-", b"9e99", b"nan", b"[", b"{", b": ", b"\t", b"\n", b"&a ", b"*a"]
    insertions = st.sampled_from(tokens) | st.binary(max_size=4)
    edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 60), insertions), max_size=3)

    def check(path, read, examples=60):
        original = path.read_bytes()

        @settings(
            max_examples=examples,
            derandomize=True,
            deadline=None,
            database=None,
            suppress_health_check=list(HealthCheck),
        )
        @given(edits, st.booleans())
        def attempt(changes, overwrite):
            data = original
            for place, removed, inserted in changes:
                at = int(place * len(data))
                data = data[:at] + inserted + data[at + (len(inserted) if overwrite else removed) :]
            path.write_bytes(data)
            try:
                assert read() is not None
            except InputError as error:
                assert str(path.parent) in str(error)

        attempt()

    return check
