"""`hemap verify`."""

from pathlib import Path

import click

import hemap
from hemap_bringup.commands.shared import options
from hemap_bringup.commands.shared.outcome import NO


@click.command("verify")
@click.argument("subject", metavar="RUN_OR_PAGE", type=options.PATH)
@click.option("--run", type=options.PATH, metavar="RUN", help="The page must agree with this run.")
def command(subject: Path, run: Path | None) -> None:
    """Check that a run or a saved page is still what was signed.

    The exit status is 3 if it is not signed, or if anything has changed since.
    """
    if run and subject.is_dir():
        raise click.UsageError("--run goes with a page, not with a run.")
    result = hemap.verify(subject, run)
    if result.valid:
        click.echo(f"Verified: signed by {' and '.join(result.signers)}, and unchanged since.")
    else:
        click.echo("\n  ".join(["NOT VERIFIED.", *result.faults]))
    if result.digest:
        click.echo(f"It says: {result.decision}.\nDigest of the run: {result.digest}")
    click.get_current_context().exit(0 if result.valid else NO)
