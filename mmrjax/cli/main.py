"""The `mmrjax` command. Commands import the library when they run, so that help is instant."""

import atexit
import gc
import importlib.metadata
import io
import sys
import warnings
from typing import Annotated

import typer

from mmrjax.cli.cache import use_cache
from mmrjax.cli.decide import decide
from mmrjax.cli.evaluate import evaluate
from mmrjax.cli.output import OWN_FAULT, note
from mmrjax.cli.plan import plan
from mmrjax.cli.run import run
from mmrjax.cli.solve import solve
from mmrjax.cli.test import test
from mmrjax.errors import CrossedBounds, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (decide, solve, evaluate, plan, test, run):
    app.command()(command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"mmrjax {importlib.metadata.version('mmrjax')}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Minimax-regret treatment choice, with proven bounds.

    For example: mmrjax decide --sizes 52,55 --successes 17,38
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends in one message and exit code 2."""
    if arguments is None:
        # Collecting garbage among JAX's modules, on import and at exit, takes a tenth of a command.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        use_cache()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: note(f"Warning: {message}")
        try:
            app(arguments, prog_name="mmrjax")
        except InputError as error:
            note(f"Error: {error}")
            sys.exit(2)
        except CrossedBounds as error:
            note(f"Error: {error}")
            sys.exit(OWN_FAULT)
        except MemoryError:
            note("Error: the machine ran out of memory. Use a smaller game or a coarser grid.")
            sys.exit(2)
