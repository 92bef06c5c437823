"""The `vparse` command. Commands import the library when they run, so that `--help` answers at once."""

import gc
import sys
from typing import Annotated

import typer

from vparse import __version__
from vparse.cli.bench import accuracy, disturbances, false_alarms, posterior, soak, solver, speed
from vparse.cli.camera import demo, detect, evaluate, fit, report, update, watch
from vparse.cli.models import lesson, show
from vparse.cli.options import command, out, show_error, show_log
from vparse.cli.solving import bank, solve
from vparse.errors import SolverError, VparseError

app = typer.Typer(
    help="Learn what is normal in a fixed camera's footage, and find the abnormal by parsing.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
bench = typer.Typer(help="Measure accuracy, false alarms, the solvers, or speed.", no_args_is_help=True)
for function in demo, fit, detect, watch, update, evaluate, report, solve, bank, show, lesson:
    app.command()(command(function))
app.add_typer(bench, name="bench")
for benchmark in accuracy, disturbances, false_alarms, solver, posterior, speed, soak:
    bench.command()(command(benchmark))


@app.callback(invoke_without_command=True)
def _options(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    if version:
        out.print(f"vparse {__version__}")
        raise typer.Exit


def _concealed(argument: str) -> str:
    if "://" not in argument:
        return argument
    from vparse.io.video.finding import concealed

    return concealed(argument)


def main() -> None:
    """Run a command, and turn the library's errors into a message and an exit status."""
    gc.set_threshold(100_000)  # at the default, collecting takes a third of the time of the imports
    show_log()
    # Commands get URLs without their passwords, so that no message can quote one. `watch` looks its own up.
    given = sys.argv[1:]
    sys.argv[1:] = map(_concealed, given)
    try:
        app(prog_name="vparse", obj=dict(zip(sys.argv[1:], given, strict=True)))
    except (VparseError, OSError) as error:
        show_error(error)
        sys.exit(1 if isinstance(error, SolverError) else 2)
    finally:
        gc.freeze()  # spares the exit a last collection
