"""The profile, as the real Fast DDS reads it."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from hemap_bringup.ros import dds_profile

SEGMENTS = """
import pathlib, rclpy
before = set(pathlib.Path("/dev/shm").iterdir())
rclpy.init()
node = rclpy.create_node("profiled")
print(max(file.stat().st_size for file in set(pathlib.Path("/dev/shm").iterdir()) - before))
"""


@pytest.mark.parametrize("large", [True, False])
def test_a_process_gets_the_segment_that_was_asked_for(tmp_path, large):
    (tmp_path / "profile.xml").write_text(dds_profile.profile_text(large))
    environment = {**os.environ, dds_profile.VARIABLE: str(tmp_path / "profile.xml")}
    size = int(subprocess.check_output([sys.executable, "-c", SEGMENTS], env=environment))
    assert (size >= 32 * 2**20) == large


def test_a_users_profile_is_noticed_wherever_fast_dds_would_find_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(dds_profile.VARIABLE, "mine.xml")
    assert dds_profile.user_has_profile()
    monkeypatch.delenv(dds_profile.VARIABLE)
    assert not dds_profile.user_has_profile()
    (tmp_path / "DEFAULT_FASTRTPS_PROFILES.xml").touch()
    assert dds_profile.user_has_profile()


def test_with_localhost_only_the_profile_opens_no_interface(monkeypatch):
    monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
    used = ElementTree.fromstring(dds_profile.profile_text(True)).find(".//{*}userTransports")
    assert [transport.text for transport in used] == ["shm"]
