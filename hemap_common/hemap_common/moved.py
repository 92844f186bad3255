"""Keeps every released module path importable, as an alias of the module that has its job now."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "hemap_bringup.commands.options": "hemap_bringup.commands.shared.options",
    "hemap_bringup.commands.outcome": "hemap_bringup.commands.shared.outcome",
    "hemap_bringup.commands.recording_options": "hemap_bringup.commands.shared.recording_options",
    "hemap_estimation.recordings.bag": "hemap_estimation.recordings.bags.bag",
    "hemap_estimation.recordings.bag_recording": "hemap_estimation.recordings.bags.bag_recording",
    "hemap_estimation.recordings.bag_writer": "hemap_estimation.recordings.bags.bag_writer",
    "hemap_estimation.recordings.messages": "hemap_estimation.recordings.bags.messages",
    "hemap_estimation.recordings.motion": "hemap_estimation.recordings.bags.motion",
    "hemap_estimation.recordings.topics": "hemap_estimation.recordings.bags.topics",
    "hemap_estimation.recordings.transforms": "hemap_estimation.recordings.bags.transforms",
    "hemap_estimation.detector.outline": "hemap_estimation.detector.stand_off",
    "hemap_estimation.ros.silence": "hemap_common.ros.silence",
    "hemap_site.arrays": "hemap_common.arrays",
    "hemap_site.camera": "hemap_common.sensors.camera",
    "hemap_site.cloud": "hemap_site.layout.cloud",
    "hemap_site.depth_edges": "hemap_common.sensors.depth_edges",
    "hemap_site.documents": "hemap_common.files.documents",
    "hemap_site.enclosure": "hemap_site.layout.enclosure",
    "hemap_site.errors": "hemap_common.errors",
    "hemap_site.floor_plan": "hemap_site.layout.floor_plan",
    "hemap_site.folders": "hemap_common.files.folders",
    "hemap_site.frame": "hemap_site.cad.frame",
    "hemap_site.graph": "hemap_site.layout.graph",
    "hemap_site.grid": "hemap_site.layout.grid",
    "hemap_site.maps": "hemap_site.layout.maps",
    "hemap_site.meshes": "hemap_site.cad.meshes",
    "hemap_site.partition": "hemap_site.layout.partition",
    "hemap_site.patches": "hemap_site.layout.patches",
    "hemap_site.poses": "hemap_common.geometry.poses",
    "hemap_site.primitives": "hemap_common.geometry.primitives",
    "hemap_site.raster": "hemap_common.geometry.raster",
    "hemap_site.ros.clients": "hemap_common.ros.clients",
    "hemap_site.ros.failures": "hemap_common.ros.failures",
    "hemap_site.ros.geometry": "hemap_common.ros.geometry",
    "hemap_site.ros.parameters": "hemap_common.ros.parameters",
    "hemap_site.ros.process": "hemap_common.ros.process",
    "hemap_site.ros.servers": "hemap_common.ros.servers",
    "hemap_site.scanlines": "hemap_common.geometry.scanlines",
    "hemap_site.settings": "hemap_common.settings",
    "hemap_site.sight": "hemap_site.layout.sight",
    "hemap_site.surface": "hemap_common.geometry.surface",
    "hemap_site.surveyed": "hemap_site.layout.surveyed",
    "hemap_site.tag_patterns": "hemap_site.layout.tag_patterns",
    "hemap_site.tag_placement": "hemap_site.layout.tag_placement",
    "hemap_site.tags": "hemap_site.layout.tags",
    "hemap_site.wavefront": "hemap_site.cad.wavefront",
    "hemap_site.zones": "hemap_site.layout.zones",
}


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # An import returns what it finds here, so both names give the same module.
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    """Called by each package that has lost a module."""
    if not any(isinstance(finder, _Aliases) for finder in sys.meta_path):
        # First, since an older colcon build may have left the old files behind.
        sys.meta_path.insert(0, _Aliases())
