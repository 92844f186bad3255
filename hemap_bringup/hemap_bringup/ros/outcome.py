"""The report of a mission's run, and its summary in the action's result."""

import os
from pathlib import Path

from hemap_bringup.report import write_report
from hemap_common.errors import InputError
from hemap_common.ros.clients import wait_until
from hemap_estimation.ros.messages.belief_messages import finding_message
from hemap_estimation.run import read_run
from hemap_estimation.run.store import folder as files
from hemap_interfaces.action import Inspect

_CLOSING_TIME = 5.0
"""Seconds for a detector that is being shut down to save its run."""


def report_run(result: Inspect.Result) -> None:
    """From the folder, not the detector, so that one that has died still gets its report."""
    wait_until(lambda: _note_reason(Path(result.run), result.reason), _CLOSING_TIME)
    run = read_run(Path(result.run))
    result.coverage = float(run.coverage)
    result.findings = [finding_message(finding, finding.region) for finding in run.findings]
    result.report = str(write_report(run))


def _note_reason(folder: Path, reason: str) -> bool:
    """Say why the run ended, if the detector could not. False while it still holds the run."""
    try:
        lock = files.lock(folder)
    except InputError:
        return False
    try:
        manifest = files.read_manifest(folder)
        if not manifest.reason:
            manifest.reason = reason
            files.write_manifest(folder, manifest)
    finally:
        os.close(lock)
    return True
