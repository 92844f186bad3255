"""The depth detector goes on from the state that each release stored."""

from pathlib import Path

import numpy as np
import pytest

from hemap_estimation.detector import make_detector
from hemap_estimation.run import read_run
from hemap_estimation.run.migrations.detector import upgraded_detector
from hemap_estimation.settings import EstimationSettings
from hemap_site.store import load_site

FOLDER = Path(__file__).parent / "format_1"


@pytest.mark.parametrize("name", ["run", "reviewed/run"], ids=["a5f27fe", "70f2a13"])
def test_findings_stay_and_nothing_more_is_cleared(name):
    site, run = load_site(FOLDER / "site"), read_run(FOLDER / name)
    settings = EstimationSettings()
    detector = make_detector(site, site.patches, settings)
    given = detector.state(), site, site.patches, settings.detector
    detector.restore(upgraded_detector(run.stored_state(), *given))
    belief = detector.belief()
    before, after = (
        np.array(sorted(f.position.tolist() for f in own.findings)) for own in (run, belief)
    )
    assert len(before) > 0
    assert after == pytest.approx(before, abs=0.03)
    assert not (belief.cleared & ~run.belief.cleared).any()
    assert belief.coverage > 0.75 * run.coverage
