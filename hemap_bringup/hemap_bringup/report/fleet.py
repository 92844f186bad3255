"""One page and one table for the tanks of a ship or an aircraft."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from urllib.parse import quote

from hemap_bringup.report.templating import render
from hemap_bringup.report.verdict import cleared_share, not_found_line, signature_lines
from hemap_common.errors import InputError
from hemap_common.files.folders import write_atomically
from hemap_estimation.run import Run
from hemap_estimation.run.decision import Decision, decide
from hemap_estimation.run.export import csv_table
from hemap_estimation.run.review.entries import now
from hemap_estimation.run.store.folder import REPORT
from hemap_site.exclusions.assets import asset_key

_COLUMNS = (
    *("asset", "decision", "date", "open_items", "cleared"),
    *("work_order", "signatures", "not_found", "run"),
)


@dataclass(frozen=True)
class Tank:
    """What the newest run of one tank says."""

    asset: str
    """Its name; empty if the run has none."""
    decision: Decision
    date: str
    """Of the run's last visit."""
    cleared: float
    """The share of the surface that can hold an object."""
    work_order: str
    signatures: str
    run: Path
    not_found: str
    """A sentence on the lost tools that were searched for there in vain, if there are any."""
    earlier: tuple[Path, ...] = ()
    """Its other runs."""


@dataclass(frozen=True)
class Fleet:
    tanks: list[Tank]
    """Those that may not be closed come first."""
    page: Path
    table: Path

    @property
    def ready(self) -> bool:
        """Whether every tank may be closed."""
        return all(tank.decision.ready for tank in self.tanks)

    @property
    def headline(self) -> str:
        count, ready = len(self.tanks), sum(tank.decision.ready for tank in self.tanks)
        return f"{ready} of {count} tank{'s' * (count > 1)} ready to close"


def write_fleet(runs: Iterable[Run], out: Path) -> Fleet:
    """Write `fleet.html` and `fleet.csv` into the folder `out`.

    Raises:
        InputError: There is no run, or `out` is a file.
    """
    fleet = Fleet(_newest(runs), out / "fleet.html", out / "fleet.csv")
    if not fleet.tanks:
        raise InputError("A fleet needs at least one run.")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give a folder for --out.")
    out.mkdir(parents=True, exist_ok=True)

    def link(run: Path) -> str:
        return "./" + quote(os.fsencode(os.path.relpath(run.resolve() / REPORT, out.resolve())))

    page = render("fleet.html.jinja", fleet=fleet, link=link, written=now())
    write_atomically(fleet.page, page.encode(errors="replace"))
    write_atomically(fleet.table, csv_table(_COLUMNS, map(_row, fleet.tanks)))
    return fleet


def _newest(runs: Iterable[Run]) -> list[Tank]:
    """A run that names no tank is a tank of its own."""
    by_name: dict[str | Path, dict[Path, tuple[tuple[str, float], Tank]]] = {}
    for run in runs:
        tank, folder = _tank(run), run.folder.resolve()
        started = run.visits[-1].manifest.started if run.visits else ""
        time = datetime.fromisoformat(started).timestamp() if started else 0.0
        by_name.setdefault(asset_key(run.asset) or folder, {})[folder] = (tank.date, time), tank
    tanks = []
    for own in by_name.values():
        # Of two that were begun in one second, the more cautious decides.
        order = sorted(own.values(), key=lambda row: (row[0], not row[1].decision.ready))
        *earlier, newest = (tank for _, tank in order)
        tanks.append(replace(newest, earlier=tuple(tank.run for tank in earlier)))
    return sorted(tanks, key=lambda tank: (tank.decision.ready, _natural(tank.asset)))


def _tank(run: Run) -> Tank:
    review = run.review
    return Tank(
        run.asset,
        decide(run),
        run.counted_visits[-1].date if run.visits else "",
        cleared_share(run),
        review.text("work_order"),
        " ".join(signature_lines(review)),
        run.folder,
        not_found_line(review),
    )


def _row(tank: Tank) -> list[str | float]:
    decision = tank.decision.headline, tank.date, tank.decision.summary(most=1000)
    cleared = int(tank.cleared * 1e4) / 1e4
    review = tank.work_order, tank.signatures, tank.not_found
    return [tank.asset, *decision, cleared, *review, str(tank.run)]


def _natural(name: str) -> list[str | int]:
    """A key that puts tank 2 before tank 10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", asset_key(name))]
