"""`hemap bench survey`: the standard trial, by a robot that has only a survey of the site."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np

from hemap_estimation.recordings.readers.opening import open_recording
from hemap_estimation.survey.pipeline import survey_site
from hemap_estimation.survey.spec import survey_spec
from hemap_sim.benchmarks import Request, Result, Table
from hemap_sim.recorder import recording
from hemap_sim.scene.objects import place_objects
from hemap_sim.scoring import Score, score_trial
from hemap_sim.settings import Settings
from hemap_sim.trial import Trial
from hemap_sim.world import World
from hemap_site.site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUICK = {"mission.steps": 2, "survey.voxel": 0.03}


def run(request: Request) -> Result:
    """One survey, made with the first seed, serves every trial."""
    truth, seeds = request.site_or_builtin(), request.seeds(full=15, quick=1)
    settings = Settings.profile("default", _QUICK if request.quick else {"mission.steps": 35})
    site = simulate_survey(truth, settings, seeds[0])
    scores = request.run_trials(_inspect, [(truth, site, settings, seed) for seed in seeds])

    patches = site.patches.points[site.patches.inspectable]
    patches[:, 2] += truth.floor_z - site.floor_z
    errors = np.linalg.norm(truth.surface.closest(patches)[0] - patches, axis=1)
    survey = {
        "triangles": len(site.surface.faces),
        "tags": len(site.tags.tags),
        "floor_area": site.floor_area,
        "median_error": np.median(errors),
        "error_95": np.quantile(errors, 0.95),
    }
    rates, false = [score.rate for score in scores], np.mean([score.false for score in scores])
    contacts = sum(score.structure_contacts + score.object_contacts for score in scores)
    found = f"{sum(s.found for s in scores)} of {sum(s.objects for s in scores)}"
    seconds = np.mean([score.time for score in scores])
    tables = [
        Table(
            f"{truth.name}, surveyed with seed {seeds[0]}",
            ["Triangles", "Tags", "Floor (m2)", "Median error (m)", "95% within (m)"],
            [list(survey.values())],
        ),
        Table(
            f"tools, seeds {seeds[0]}-{seeds[-1]}",
            ["Detection rate", "Found", "False a trial", "Contacts", "Mission (s)"],
            [
                [
                    f"{np.mean(rates):.3f} ± {np.std(rates):.3f}",
                    found,
                    f"{false:.2f}",
                    contacts,
                    seconds,
                ]
            ],
        ),
    ]
    data = {"site": truth.name, "seeds": seeds, "survey": survey, "rate": np.mean(rates)}
    data |= {"false": false, "trials": list(map(asdict, scores))}
    notes = [
        f"The true site has {len(truth.tags.tags)} tags and {truth.floor_area:.1f} m2 of floor. "
        "Errors are distances to its mesh, with the two aligned only by start pose and floor."
    ]
    return Result(tables, data, lambda figure: _draw(figure, site, errors, scores), notes)


def simulate_survey(truth: Site, settings: Settings, seed: int) -> Site:
    """Record a bag in the clean space and survey it, knowing nothing but the tags' size.

    A mission on the true site stands in for the operator who drives the robot.
    """
    with TemporaryDirectory() as folder:
        bag, drive = Path(folder, "survey"), Trial(truth, [], settings, seed)
        with recording(drive, settings, bag, colour=False):
            drive.run()
        spec = survey_spec(bag, None, truth.start, truth.tags.family, truth.tags.size)
        return survey_site(open_recording(bag), spec, settings, settings.survey, use_slam=True)


def _inspect(truth: Site, site: Site, settings: Settings, seed: int) -> Score:
    objects = place_objects(truth, "tools", seed)
    trial = Trial(site, objects, settings, seed, World(truth, objects, settings, seed))
    return score_trial(trial, "tools", seed)


def _draw(figure: Figure, site: Site, errors: np.ndarray, scores: list[Score]) -> None:
    plan, trials = figure.subplots(1, 2)
    x, y, _ = site.patches.points[site.patches.inspectable].T
    order = np.argsort(errors)
    dots = plan.scatter(x[order], y[order], c=1000 * errors[order], s=1, vmin=0, vmax=40)
    figure.colorbar(dots, label="Distance from the true mesh (mm)")
    plan.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    seeds, found = [str(score.seed) for score in scores], [score.found for score in scores]
    trials.barh(seeds, found, label="Found")
    trials.barh(seeds, [len(score.missed) for score in scores], left=found, label="Missed")
    trials.barh(seeds, [-score.false for score in scores], label="False")
    trials.set(xlabel="Objects", ylabel="Seed")
    trials.legend(fontsize="small")
