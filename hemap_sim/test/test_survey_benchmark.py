import json

import pytest

from hemap_sim.benchmarks import Request, survey


@pytest.mark.long
def test_a_surveyed_site_serves_for_inspection(two_rooms):
    result = survey.run(Request(two_rooms, seed=3, quick=True, jobs=1))
    data = json.loads(result.json())
    assert data["survey"]["median_error"] < 0.01
    assert (data["rate"], data["false"]) == (1, 0)
    assert result.plot().startswith(b"\x89PNG")
