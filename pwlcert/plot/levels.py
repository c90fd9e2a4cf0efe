"""The level sets of a Lyapunov function over the cells of a two-state loop."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pwlcert.plot import style

if TYPE_CHECKING:
    from pwlcert.analysis.levels import Levels


def plot_levels(levels: "Levels", ax: Any = None) -> Figure:
    figure, (ax,) = style.canvas(ax, size=(5.6, 5.8))
    loop, values = levels.certificate.loop, levels.values
    ax.pcolormesh(*levels.grid, levels.cells % 8, cmap="Pastel2", vmin=0, vmax=8, alpha=0.55, rasterized=True)
    top = min(values[[0, -1]].min(), values[:, [0, -1]].min())
    ax.contour(*levels.grid, values, top * np.linspace(0.2, 1, 5) ** 2, colors=style.BLUE, linewidths=1.2)
    ax.plot(*levels.run, color="black", linewidth=0.7)
    handles = [
        Line2D([], [], color=style.BLUE, label="level sets of V"),
        Line2D([], [], color="black", linewidth=0.7, label="a simulated run"),
    ]
    ax.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.11), ncols=2, frameon=False, fontsize=9
    )
    across, up = levels.grid
    ax.set(
        xlabel=style.literal(loop.states[0]),
        ylabel=style.literal(loop.states[1]),
        xlim=(across.min(), across.max()),
        ylim=(up.min(), up.max()),
    )
    ax.grid(False)
    style.headline(ax, loop.title, f"Each colour is a cell; {levels.certificate.claim}", 80)
    return figure
