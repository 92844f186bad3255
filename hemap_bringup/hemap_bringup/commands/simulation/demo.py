"""`hemap demo`."""

from itertools import count
from pathlib import Path

import click

import hemap
from hemap_bringup.commands.shared import options
from hemap_bringup.commands.shared.outcome import reported

_STEPS, _SEED = 15, 0


@click.command("demo")
@options.out("RUN", required=False)
@options.resume
def command(out: Path | None, force: bool, resume: bool) -> None:
    """Find the tools left in the built-in tank.

    A simulated robot inspects it. Without --out, the run goes to a new folder under runs/.
    """
    if out is None and resume:
        raise click.UsageError("Say which run to resume with --out.")
    if out is None:
        folders = (Path("runs", f"demo-{number}") for number in count(1))
        out = next(folder for folder in folders if not folder.exists())
    with reported(out):
        from hemap_estimation.run.store.folder import check_claim
        from hemap_site.builtin import builtin_tank

        check_claim(out, resume, force)  # Before the seconds that the tank takes.
        click.echo("Building the tank.", err=True)
        hemap.simulate(
            builtin_tank().without_tags(),
            out,
            objects="mixed",
            seed=_SEED,
            settings={"mission.steps": _STEPS},
            resume=resume,
            force=force,
            verbose=True,
        )
