"""`hemap tags`."""

from pathlib import Path

import click

from hemap_bringup.commands.shared import options


@click.command("tags")
@click.argument("site", type=options.PATH)
@click.option("--out", type=options.PATH, metavar="FILE.pdf", required=True, help="What to write.")
@click.option("--force", is_flag=True, help="Replace the --out file.")
@click.option(
    "--paper",
    type=click.Choice(["a4", "letter", "a3", "a2"], case_sensitive=False),
    default="a4",
    show_default=True,
    help="The size of the pages.",
)
def command(site: Path, out: Path, force: bool, paper: str) -> None:
    """Write a site's tags at true size for printing, with a plan of where each goes."""
    from hemap_bringup.report.tag_sheet import tag_sheet
    from hemap_common.errors import InputError
    from hemap_common.files.folders import write_atomically
    from hemap_site.store import load_site

    if out.is_dir():
        raise InputError(f"{out} is a folder. Name a file, such as {out / 'tags.pdf'}.")
    if out.exists() and not force:
        raise InputError(f"{out} exists. Choose another --out, or add --force to replace it.")
    document = tag_sheet(load_site(site), paper)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(out, document)
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}. Choose another.") from error
    click.echo(out)
