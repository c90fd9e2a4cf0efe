"""Brackets on a quantity, as two lines with a band between them."""

import numpy as np
from matplotlib.axes import Axes

from pwlcert.plot import style
from pwlcert.plot.data import Bounds
from pwlcert.plot.style import BLUE, ORANGE


def draw_bounds(ax: Axes, bounds: Bounds) -> None:
    """Draw the brackets and label their axis, which is logarithmic if they span much."""
    ax.set_ylabel(style.quantity_label(bounds.quantity))
    if not len(bounds.x):
        return
    x, low, high = bounds.x, bounds.lower.copy(), bounds.upper
    low[~np.isfinite(low) | (low == 0)] = np.nan
    ax.fill_between(x, low, high, color=BLUE, alpha=0.12, linewidth=0)
    ax.plot(x, high, color=BLUE, linewidth=2, marker=".", label="proved upper bound")
    ax.plot(x, low, color=ORANGE, linewidth=1.5, linestyle=(0, (4, 2.5)), label="lower bound")
    shown = np.concatenate([low, high])
    shown = shown[np.isfinite(shown)]
    if len(shown) and shown.max() > 4 * shown.min():
        ax.set_yscale("log")
        ax.set_ylim(shown.min() / 1.35, shown.max() * 1.35)
        style.plain_ticks(ax.yaxis)
    elif len(shown):
        margin = max(0.15 * np.ptp(shown), 0.05 * shown.max())
        ax.set_ylim(shown.min() - margin, shown.max() + margin)
    else:
        ax.set_yticks([])
