"""The run folder: written as an inspection goes, and read for its report."""

from hemap_estimation.run.export import export_run
from hemap_estimation.run.reader import ReportedFinding, Run, read_run
from hemap_estimation.run.store.folder import RunCompleteError
from hemap_estimation.run.writer import RunWriter

__all__ = ["ReportedFinding", "Run", "RunCompleteError", "RunWriter", "export_run", "read_run"]
