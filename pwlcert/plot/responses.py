"""Time responses."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from pwlcert.plot import style

if TYPE_CHECKING:
    from pwlcert.simulation.response import Trace


def plot_trace(trace: "Trace", ax: Any = None, subtitle: str | None = None) -> Figure:
    """Draw each shown signal on a row of its own; a run of many cycles gets a close-up beside it."""
    loop, shown = trace.loop, trace.shown[:8]
    windows = [slice(None), *_close_up(trace.signals[shown[0]])][: 2 if ax is None else 1]
    size = (4.5 + 2.5 * len(windows), 1.2 + 1.35 * len(shown))
    figure, axes = style.canvas(ax, len(shown), len(windows), size, sharex="col", sharey="row")
    for each, (name, window) in zip(axes, itertools.product(shown, windows), strict=False):
        each.plot(
            trace.times[window],
            trace.signals[name][window],
            color=style.GREY if name in loop.inputs else style.BLUE,
            linewidth=1.2 if window is windows[-1] else 0.4,
            drawstyle="steps-post" if loop.dt else "default",
        )
        each.set_ylabel(style.literal(name) * (window is windows[0]))
        each.margins(x=0)
    for each, label in zip(axes[-len(windows) :], ("time", "close-up, time"), strict=False):
        each.set_xlabel(style.with_unit(loop, label))
    text = trace.experiment.description if subtitle is None else subtitle
    style.headline(axes[0], loop.title, text[:1].upper() + text[1:], 105 if len(windows) == 1 else 70)
    return figure


def _close_up(values: np.ndarray) -> list[slice]:
    """Return about five cycles from the middle, if there are too many to see."""
    crossings = np.flatnonzero(np.diff(values > (values.min() + values.max()) / 2))
    middle = len(crossings) // 2
    return [slice(crossings[middle - 5], crossings[middle + 5])] if len(crossings) > 80 else []
