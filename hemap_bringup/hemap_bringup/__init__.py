"""The `hemap` command, the report and the launch files."""
