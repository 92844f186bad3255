"""A writer's lock on a run folder, and the manifest that says how the run ended."""

import os
from pathlib import Path

from hemap_estimation.run.store import folder as files
from hemap_estimation.run.store.origin import refuse_changes


class RunLock:
    """Shuts other writers out of `folder` until `end` or `release`. It changes no stored run.

    Raises `InputError` if the folder is not free for the run that `manifest` describes.
    """

    def __init__(self, folder: Path, manifest: files.Manifest, resume: bool, force: bool) -> None:
        self._folder, self.manifest = folder, manifest
        files.check_claim(folder, resume, force)
        self._lock: int | None = files.lock(folder)
        try:
            # Again, now that no other writer can change the answer.
            if stored := files.check_claim(folder, resume, force):
                refuse_changes(folder, stored, manifest)
                if stored.complete:
                    raise files.RunCompleteError(
                        f"{folder} is complete, so there is nothing to resume."
                    )
                manifest.id, manifest.started = stored.id, stored.started
        except BaseException:
            self.release()
            raise
        self.resumed = stored is not None

    @property
    def held(self) -> bool:
        return self._lock is not None

    def announce(self) -> None:
        """Write the manifest. From then on the folder holds a run that can be resumed."""
        files.write_manifest(self._folder, self.manifest)

    def end(self, reason: str, complete: bool) -> None:
        try:
            self.manifest.reason, self.manifest.complete = reason, complete
            self.announce()
        finally:
            self.release()

    def release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
