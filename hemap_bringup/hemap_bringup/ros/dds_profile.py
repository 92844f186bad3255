"""The Fast DDS profile of the processes that our launch files start.

An image overruns the default shared-memory segment of 512 kB. All else that its sender publishes,
`tf` included, can then stall for seconds.
"""

import os
import shutil
from pathlib import Path

VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE"
SEGMENT_SIZE = 32 * 2**20
"""Bytes of shared memory for each process."""
_PROCESSES = 24
"""At most so many are started by one launch."""

_PROFILE = """<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>shm</transport_id>
      <type>SHM</type>
      <segment_size>{segment_size}</segment_size>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>udp</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="hemap" is_default_profile="true">
    <rtps>
      <participantID>{participant}</participantID>
      <userTransports>{transports}</userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
"""


def user_has_profile() -> bool:
    """Whether Fast DDS would load a profile without us, by its variable or its default file."""
    return bool(os.environ.get(VARIABLE)) or Path("DEFAULT_FASTRTPS_PROFILES.xml").is_file()


def segments_fit(folder: str = "/dev/shm") -> bool:
    """Whether shared memory has room. Fast DDS fills each segment, and crashes if it cannot."""
    return shutil.disk_usage(folder).free >= _PROCESSES * SEGMENT_SIZE


def profile_text(large_segment: bool, participant: int = -1) -> str:
    """The profile's XML. A `participant` number of -1 leaves the choice to Fast DDS."""
    # With ROS_LOCALHOST_ONLY, ROS adds UDP on loopback. Ours would open every interface again.
    names = ["shm"] if os.environ.get("ROS_LOCALHOST_ONLY") == "1" else ["shm", "udp"]
    return _PROFILE.format(
        segment_size=SEGMENT_SIZE if large_segment else 2**19,
        participant=participant,
        transports="".join(f"<transport_id>{name}</transport_id>" for name in names),
    )
