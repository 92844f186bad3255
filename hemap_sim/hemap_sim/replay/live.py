"""A mission that stores the views which its detector is given."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from hemap_common.arrays import State
from hemap_estimation.detector import Detector, make_detector
from hemap_estimation.observations import View
from hemap_estimation.results import FrameResult
from hemap_sim.replay.recording import RecordedTruth, Step, TrialRecording
from hemap_sim.replay.store import save_recording, save_view
from hemap_sim.scoring import Mission, Score, score_trial, set_up
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial
from hemap_site.reference import reference_cloud
from hemap_site.site import Site


def store_trial(
    folder: Path,
    case: str,
    site: Site,
    kind: str,
    settings: Settings,
    seed: int,
    baseline: bool = False,
) -> Score:
    """As `hemap_sim.scoring.run_trial`, and store the trial in the new `folder` under `case`."""
    site, objects = set_up(site, kind, settings, seed, baseline)
    cloud = reference_cloud(site, settings.reference)
    writer = _ViewWriter(make_detector(site, cloud, settings), folder, settings.colour.enabled)
    trial = Trial(site, objects, settings, seed, cloud=cloud, detector=writer)
    score, world = score_trial(trial, kind, seed, writer.end_step), trial.world
    drawn = [world.as_drawn(debris) for debris in world.objects]
    truth = RecordedTruth(world.objects, drawn, world.visible, world.sizes)
    mission = Mission(**{field.name: getattr(score, field.name) for field in fields(Mission)})
    steps = [Step(n, s.time, s.region) for n, s in zip(writer.step_ends, score.steps, strict=True)]
    recording = TrialRecording(case, kind, site, settings, [], truth, mission, steps)
    save_recording(folder, recording, writer.views)
    return score


class _ViewWriter:
    """Wraps a detector. Views that are rolled back after a loss of place are overwritten."""

    def __init__(self, detector: Detector, folder: Path, with_photos: bool) -> None:
        self._detector, self._folder, self._with_photos = detector, folder, with_photos
        self.views = 0
        self.step_ends: list[int] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._detector, name)

    def end_step(self) -> None:
        self.step_ends.append(self.views)

    def update(self, view: View) -> FrameResult:
        save_view(self._folder, self.views, view, self._with_photos)
        self.views += 1
        return self._detector.update(view)

    def state(self) -> State:
        return self._detector.state() | {"stored_views": np.array(self.views)}

    def restore(self, state: State) -> None:
        state = dict(state)
        self.views = int(state.pop("stored_views"))
        self.step_ends = [min(end, self.views) for end in self.step_ends]
        self._detector.restore(state)
