"""The source keeps its shape: small folders, and imports that point one way."""

import ast
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
FILES = {
    path.with_suffix("").relative_to(ROOT).parts[1:]: path
    for path in ROOT.glob("hemap_*/hemap*/**/*.py")
}
LEVELS = {
    "hemap_common": 0,
    "hemap_site": 1,
    "hemap_planner": 2,
    "hemap_estimation": 2,
    "hemap_sim": 3,
    "hemap_bringup": 4,
    "hemap": 4,
}
MOST_MODULES = 13


@pytest.fixture(scope="module")
def imports():
    """Pairs of a module and a name that it imports from this project, each split at its dots."""
    pairs = []
    for module, path in FILES.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                pairs += [(module, tuple((prefix + name.name).split("."))) for name in node.names]
    return [(module, name) for module, name in pairs if name[0] in LEVELS]


def test_no_folder_holds_too_many_modules():
    counts = Counter("/".join(module[:-1]) for module in FILES if module[-1] != "__init__")
    assert not {name: n for name, n in counts.items() if n > MOST_MODULES}


def test_a_package_imports_only_those_below_it(imports):
    used = {(module[0], name[0]) for module, name in imports if module[0] != name[0]}
    assert ("hemap_site", "hemap_common") in used
    # The module `hemap` is the public face of hemap_bringup, and is installed with it.
    used -= {("hemap", "hemap_bringup"), ("hemap_bringup", "hemap")}
    assert not {(user, other) for user, other in used if LEVELS[other] >= LEVELS[user]}


def test_the_imports_between_sibling_folders_form_no_cycle(imports):
    """A folder counts with all of its subfolders."""
    folders = {module[:-1] for module in FILES}
    needs = defaultdict(set)
    for module, name in imports:
        for depth in range(2, len(module)):
            user, used = module[:depth], name[:depth]
            if used in folders and used != user and used[:-1] == user[:-1]:
                needs["/".join(user)].add("/".join(used))
    assert "hemap_estimation/depth" in needs["hemap_estimation/detector"]
    TopologicalSorter(needs).prepare()  # Raises a CycleError that names the folders.


def test_no_two_folders_import_each_other(imports):
    """Not even a folder and its subfolder, nor by way of a third."""
    folders = {module[:-1] for module in FILES}
    needs = defaultdict(set)
    for module, name in imports:
        used = max((folder for folder in folders if name[: len(folder)] == folder), key=len)
        if used != module[:-1]:
            needs["/".join(module[:-1])].add("/".join(used))
    assert "hemap_estimation/detector/maps" in needs["hemap_estimation/detector"]
    TopologicalSorter(needs).prepare()
