"""The `hemap` command: it finds the subcommands and turns errors into exit statuses."""

import importlib
import logging
import os
import pkgutil
import signal
from typing import Any

import click

from hemap_bringup import commands
from hemap_common.errors import HemapError, InputError


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Each module under `commands` that has a `command` is the subcommand of its name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name in sorted(_modules()) if self.get_command(ctx, name)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _modules():
            return None
        return getattr(importlib.import_module(_modules()[cmd_name]), "command", None)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except KeyboardInterrupt as error:
            raise click.ClickException("Interrupted.") from error
        except Exception as error:
            if ctx.params["debug"]:
                raise
            failure = _BadInput if isinstance(error, InputError) else click.ClickException
            raise failure(_describe(error)) from error


def _modules() -> dict[str, str]:
    found = pkgutil.walk_packages(commands.__path__, f"{commands.__name__}.")
    return {module.name.rpartition(".")[2]: module.name for module in found if not module.ispkg}


def _describe(error: Exception) -> str:
    if isinstance(error, HemapError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory."
    return f"{type(error).__name__}: {error}\nThis is a bug. `hemap --debug ...` shows where."


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="hemap", prog_name="hemap")
@click.option("--debug", is_flag=True, help="Show the traceback of an error.")
@click.pass_context
def main(ctx: click.Context, debug: bool) -> None:
    """Inspect a confined space for objects left behind. Start with `hemap demo`.

    Exit status: 0 when the job was done, findings or not; 2 for bad input; 3 for a no
    from --exit-code or `verify`; 1 otherwise.
    """
    logging.basicConfig(format="%(levelname)s: %(message)s")
    logging.getLogger("hemap").setLevel(logging.INFO)
    # The matrices are small: BLAS threads would spin on cores that the other stages need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A shutdown or `docker stop` then saves the run, as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    ctx.call_on_close(lambda: signal.signal(signal.SIGTERM, previous))
