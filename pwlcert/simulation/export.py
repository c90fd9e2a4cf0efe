"""Writing CSV."""

import csv
import io
from collections.abc import Iterable, Sequence

import numpy as np

from pwlcert import files
from pwlcert.files import PathLike
from pwlcert.simulation.scenario import Experiment


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[float | str | None]]) -> None:
    """Write a table. Text that a spreadsheet would run as a formula is marked as text."""

    def cell(value: float | str | None) -> float | str | None:
        return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([cell(value) for value in row] for row in (header, *rows))
    files.write_text(path, text.getvalue())


def write_inputs(path: PathLike, experiment: Experiment, dt: float | None) -> None:
    """Write an experiment's inputs so that straight lines between the rows reproduce them."""
    times = moments = experiment.grid(dt)
    if dt is None:  # a jump is two rows with one time
        earlier = np.nextafter(times, 0)
        jumps = np.zeros(len(times), dtype=bool)
        for signal in experiment.inputs.values():
            values = signal(times)
            jumps |= np.abs(values - signal(earlier)) > 1e-6 * np.ptp(values) + 1e-12 * np.abs(values).max()
        moments = np.sort(np.concatenate([times, earlier[jumps]]))
        times = np.repeat(times, 1 + jumps)
    columns = [signal(moments + 1e-9 * (dt or 0)) for signal in experiment.inputs.values()]
    write_csv(path, ["time", *experiment.inputs], np.column_stack([times, *columns]).tolist())
