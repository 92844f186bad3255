"""`hemap compare`."""

import json
from pathlib import Path

import click

import hemap
from hemap_bringup.commands.shared import options
from hemap_bringup.commands.shared.outcome import summarise


@click.command("compare")
@click.argument("earlier", type=options.PATH)
@click.argument("later", type=options.PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(earlier: Path, later: Path, as_json: bool) -> None:
    """Show what is new, gone and still there between two runs.

    A finding is gone only if the LATER run cleared the place where it was.
    """
    from hemap_bringup.report.verdict import judge
    from hemap_estimation.run.export import describe

    runs = hemap.read_run(earlier), hemap.read_run(later)
    changes = hemap.compare(*runs)
    for run in runs:
        verdict = judge(run)
        for line in [f"{verdict.headline}."] * (not run.complete) + verdict.doubts:
            click.echo(f"{run.folder}: {line}", err=True)
    groups = [
        ("new", "New", later, changes.new),
        ("gone", "Gone", earlier, changes.gone),
        ("still_there", "Still there", later, changes.still_there),
        ("not_seen_again", "Not seen again, place not cleared", earlier, changes.not_seen_again),
        ("now_known", "Now a known part", earlier, changes.now_known),
    ]
    if as_json:
        document = {key: list(map(describe, findings)) for key, _, _, findings in groups}
        click.echo(json.dumps(document, indent=1))
        return
    for key, title, folder, findings in groups:
        if findings:
            click.echo(f"{title}: {len(findings)}, numbered as in {folder}")
            click.echo("\n".join(f"  {summarise(finding)}" for finding in findings))
        elif key in ("new", "gone", "still_there"):
            click.echo(f"{title}: 0")
