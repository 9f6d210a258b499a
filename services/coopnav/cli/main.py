"""The `coopnav` command. A subcommand's module is imported only when needed, and imports its numerics when run."""

import gc
import os
import sys
from importlib import import_module, metadata
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from coopnav.errors import CoopnavError

COMMANDS = (
    *("demo", "solve", "inspect", "report", "label"),
    *("acquire", "receive", "snapshot", "posterior", "stream"),
    *("simulate", "cem", "up", "serve", "agent", "token"),
)
_EXIT_INTERRUPTED = 130
_YOUNG_OBJECTS = 50_000


class LazyCommands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in self.list_commands(ctx):
            return None
        command = import_module(f"coopnav.cli.{cmd_name}").command
        holder = typer.Typer(add_completion=False, rich_markup_mode=None)
        if isinstance(command, typer.Typer):
            holder.add_typer(command, name=cmd_name)
        else:
            holder.command(cmd_name)(command)
        return typer.main.get_group(holder).commands[cmd_name]


app = typer.Typer(
    cls=LazyCommands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"coopnav {metadata.version('coopnav')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Positions with honest uncertainty from GNSS observables, UWB ranges and radio samples."""


def main() -> None:
    """Run a command, and turn any failure into one plain message. COOPNAV_DEBUG=1 keeps the traceback."""
    # The matrices here are tiny: BLAS threads would only spin, and take time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing numba makes a million objects that live for good. Collecting less often, and not at all on
    # the way out, saves a third of a second.
    gc.set_threshold(_YOUNG_OBJECTS)
    try:
        app(prog_name="coopnav")
    except KeyboardInterrupt:
        sys.exit(_EXIT_INTERRUPTED)
    except Exception as error:
        if os.environ.get("COOPNAV_DEBUG"):
            raise
        sys.exit(f"coopnav: {describe(error)}")
    finally:
        gc.freeze()


def describe(error: Exception) -> str:
    if isinstance(error, CoopnavError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"internal error ({type(error).__name__}: {error}). COOPNAV_DEBUG=1 shows where; please report it."
