"""What the examples share. Each writes to the folder given as its argument, by default examples/figures."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

FOLDER = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "figures"
FOLDER.mkdir(parents=True, exist_ok=True)
STYLES = ("-", "--", "-.", ":", (0, (6, 2, 1, 2, 1, 2)))


def panels(count, columns=1, **options):
    rows = -(-count // columns)
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=(2.5 + 4.2 * columns, 1.2 + 2.2 * rows),
        layout="constrained",
        squeeze=False,
        **options,
    )
    return figure, list(axes.flat)


def compare(axes, runs, signals, time="time"):
    """Draw the same signals of several labelled responses, one signal to a panel."""
    for ax, signal in zip(axes, signals, strict=False):
        for style, (label, run) in zip(STYLES, runs.items(), strict=False):
            ax.plot(run.time, run.outputs[signal], linestyle=style, label=label)
        ax.set(xlabel=time, ylabel=signal)
    if len(runs) > 1:
        axes[0].legend(fontsize=8)


def save(figure, name, title=None):
    if title:
        figure.suptitle(title, fontsize=11)
    figure.savefig(FOLDER / f"{name}.png", dpi=120)
    plt.close(figure)
