"""The detector's belief as messages, for other nodes and for RViz."""

import numpy as np
from geometry_msgs.msg import Point, Vector3
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from hemap_common.ros.geometry import cloud_message, xyz
from hemap_estimation import results
from hemap_estimation.results import Belief
from hemap_estimation.run.export import seen_from
from hemap_interfaces.msg import Finding, FindingArray
from hemap_site.layout.cloud import ReferenceCloud
from hemap_site.site import Site

_SUSPECT, _CLEARED, _UNSEEN, _OUT_OF_REACH = 0xE53935, 0x43A047, 0xFFB300, 0x757575
_NO_DEPTH = 0x00A5DC
_LABEL_HEIGHT = 0.06
"""Metres: the height of a label's letters, and its gap above the box."""


def finding_message(finding: results.Finding, region: str) -> Finding:
    return Finding(
        position=xyz(Point, finding.position),
        size=xyz(Vector3, finding.size),
        confidence=float(finding.confidence),
        region=region,
        by_colour=finding.by_colour,
    )


def findings_message(header: Header, site: Site, belief: Belief) -> FindingArray:
    findings = [
        finding_message(finding, site.graph.names[int(site.grid.region_at(finding.position))])
        for finding in belief.findings
    ]
    return FindingArray(header=header, findings=findings)


def markers_message(findings: FindingArray, belief: Belief | None = None) -> MarkerArray:
    """A box for each finding. With the `belief` that they came from, also a label."""
    markers = [Marker(header=findings.header, action=Marker.DELETEALL)]
    for number, finding in enumerate(findings.findings, start=1):
        box = Marker(header=findings.header, ns="findings", id=number, type=Marker.CUBE)
        size = finding.size
        box.pose.position = finding.position
        box.scale = xyz(Vector3, np.add([size.x, size.y, size.z], 0.04))
        box.color = ColorRGBA(r=0.9, g=0.2, b=0.2, a=0.6)
        markers.append(box)
        if belief and (text := seen_from(belief.findings[number - 1])):
            label = Marker(header=findings.header, ns="labels", id=number, text=text)
            label.type, label.scale.z = Marker.TEXT_VIEW_FACING, _LABEL_HEIGHT
            x, y, z = belief.findings[number - 1].position
            label.pose.position = xyz(Point, np.array([x, y, z + size.z / 2 + _LABEL_HEIGHT]))
            label.color = ColorRGBA(r=0.9, g=0.2, b=0.2, a=1.0)
            markers.append(label)
    return MarkerArray(markers=markers)


def belief_cloud_message(header: Header, cloud: ReferenceCloud, belief: Belief) -> PointCloud2:
    """Red if suspect, green if cleared, grey if out of reach, blue with no depth, else amber."""
    no_depth = np.zeros(len(cloud), bool) if belief.no_depth is None else belief.no_depth
    colours = np.select(
        [belief.probability >= 0.5, belief.cleared, ~cloud.inspectable, no_depth],
        [_SUSPECT, _CLEARED, _OUT_OF_REACH, _NO_DEPTH],
        _UNSEEN,
    )
    # RViz reads a colour from the bits of a float.
    rgb = colours.astype("<u4").view("<f4")
    return cloud_message(header, cloud.points, rgb=rgb, probability=belief.probability)
