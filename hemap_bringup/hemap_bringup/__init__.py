"""The `hemap` command, the report and the launch files."""

from hemap_common import moved

moved.install()
