"""The entry point."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import pwlcert
from pwlcert.cli import failures, loops, options, output, proofs, simulate, startup, studies

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command("list")(loops.list_systems)
for _command in (
    loops.show,
    studies.advise,
    proofs.gain,
    proofs.peak,
    proofs.recovery,
    proofs.stability,
    proofs.margin,
    proofs.region,
    studies.sweep,
    simulate.simulate,
    studies.tune,
    studies.report,
    proofs.check,
):
    app.command()(_command)


def _version(asked: bool) -> None:
    if asked:
        output.say(f"pwlcert {pwlcert.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Prove control loops with saturation stable, and bound their L2 gain.

    Exit status: 0 certified or finished, 1 not certified, 2 bad input or a failed write,
    3 a bug in pwlcert, 130 Ctrl-C.
    """


def run(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit status."""
    try:
        with output.warnings_as_notes():
            app(options.with_joined_ranges(arguments), prog_name="pwlcert")
    except SystemExit as stop:
        if isinstance(stop.__context__, typer.Abort):  # what typer makes of an EOFError
            return failures.reported(stop.__context__.__cause__ or stop.__context__)
        return int(stop.code or 0)
    except BaseException as error:  # a panic in a library's native code is no Exception
        return failures.reported(error)
    return 0


def main() -> None:
    os.environ["MPLBACKEND"] = "agg"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and sweeps use processes
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(300_000)  # above what the imports leave behind, as collecting among that finds nothing
    startup.defer_unused_imports()
    status = run(sys.argv[1:])
    gc.freeze()
    _drop_unwritten_output()
    sys.exit(status)


def _drop_unwritten_output() -> None:
    """Keep Python from trying a full disk again as it exits, which would replace the exit status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
