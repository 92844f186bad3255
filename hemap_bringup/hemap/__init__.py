"""HEMaP for scripts: what the `hemap` command does, as functions. docs/api.md is the manual.

    site = hemap.build_site("tank.stl", units="mm")
    run = hemap.detect(site, "monday.mcap", "monday")
    print(run.findings, hemap.write_report(run))

Bad input raises `InputError`. Each name's libraries are loaded when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hemap._audit import audit
    from hemap._baseline import baseline
    from hemap._compare import compare
    from hemap._detect import detect
    from hemap._mark import mark
    from hemap._plan import plan
    from hemap._record import decide, fleet, verify
    from hemap._simulate import simulate
    from hemap._site import build_site
    from hemap_bringup.report import write_report
    from hemap_common.errors import HemapError, InputError
    from hemap_estimation.run import ReportedFinding, Run, RunCompleteError, read_run
    from hemap_planner.chains import Chain, solve_chain
    from hemap_site.site import Site
    from hemap_site.store import load_site, save_site

__all__ = [
    "Chain",
    "HemapError",
    "InputError",
    "ReportedFinding",
    "Run",
    "RunCompleteError",
    "Site",
    "audit",
    "baseline",
    "build_site",
    "compare",
    "decide",
    "detect",
    "fleet",
    "load_site",
    "mark",
    "plan",
    "read_run",
    "save_site",
    "simulate",
    "solve_chain",
    "verify",
    "write_report",
]

_MODULES = {
    "hemap._audit": ["audit"],
    "hemap._baseline": ["baseline"],
    "hemap._compare": ["compare"],
    "hemap._detect": ["detect"],
    "hemap._mark": ["mark"],
    "hemap._record": ["decide", "fleet", "verify"],
    "hemap._plan": ["plan"],
    "hemap._simulate": ["simulate"],
    "hemap._site": ["build_site"],
    "hemap_bringup.report": ["write_report"],
    "hemap_common.errors": ["HemapError", "InputError"],
    "hemap_estimation.run": ["ReportedFinding", "Run", "RunCompleteError", "read_run"],
    "hemap_planner.chains": ["Chain", "solve_chain"],
    "hemap_site.site": ["Site"],
    "hemap_site.store": ["load_site", "save_site"],
}

if not TYPE_CHECKING:  # Or a type checker would accept any name.

    def __getattr__(name):
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'hemap' has no attribute '{name}'")

    def __dir__():
        return __all__
