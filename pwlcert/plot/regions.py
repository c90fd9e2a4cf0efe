"""A region of attraction, and the gain against the input's energy."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from pwlcert.errors import InputError
from pwlcert.plot import style
from pwlcert.plot.sweeps import draw_bounds

if TYPE_CHECKING:
    from pwlcert.analysis.region import Region


def plot_region(region: "Region", ax: Any = None) -> Figure:
    if region.matrix is None:
        raise InputError(f"{region.loop.name}: no region is proved, so there is nothing to plot")
    columns = 1 + bool(region.gains)
    figure, axes = style.canvas(ax, 1, columns, size=(1.6 + 4.4 * columns, 4.6))
    plane = region._plane
    shown = [region.states[k] for k in plane]
    slice_ = region.matrix[np.ix_(plane, plane)]
    left = axes[0]
    if len(plane) == 1:
        left.axvspan(
            -(slice_.item() ** -0.5),
            slice_.item() ** -0.5,
            color=style.BLUE,
            alpha=0.25,
            label="proved region",
        )
        left.set_yticks([])
    else:
        angles = np.linspace(0, 2 * np.pi, 400)
        circle = np.array([np.cos(angles), np.sin(angles)])
        inner = np.linalg.solve(np.linalg.cholesky(slice_).T, circle)
        more = len(region.states) > 2
        left.fill(
            *inner,
            facecolor=style.BLUE + "40",
            edgecolor=style.BLUE,
            label="proved region" + ", other states at rest" * more,
        )
        left.set(
            xlim=1.5 * np.ptp(inner[0]) * np.array([-0.5, 0.5]),
            ylim=1.5 * np.ptp(inner[1]) * np.array([-0.5, 0.5]),
        )
        for k, path in enumerate(region._runs(inner[:, :-1:50].T)):
            left.plot(*path, color=style.GREY, linewidth=0.7, label=None if k else "simulated from its edge")
        left.set_ylabel(f"deviation of {style.literal(shown[1])}")
    left.set_xlabel(f"deviation of {style.literal(shown[0])}")
    left.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=1, frameon=False, fontsize=9)
    style.headline(left, region.loop.title, f"Region of attraction; {region.scope}", 80)
    if region.gains and len(axes) > 1:
        right, scope = axes[1], region.gains[0].scope
        energies = [gain.scope.energy or 0.0 for gain in region.gains]
        draw_bounds(
            right, energies, [gain.lower for gain in region.gains], [gain.upper for gain in region.gains]
        )
        unproved = [energy for energy, gain in zip(energies, region.gains, strict=True) if gain.upper is None]
        if unproved:
            right.axvspan(
                min(unproved) / 1.3,
                max(unproved) * 1.3,
                color=style.GREY,
                alpha=0.15,
                linewidth=0,
                label="undecided",
            )
        channel = style.literal(f"{', '.join(scope.inputs)} to {', '.join(scope.outputs)}")
        right.set(xscale="log", xlabel="largest energy of the input", ylabel=f"$L_2$ gain from {channel}")
        style.plain_ticks(right.xaxis)
        right.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False, fontsize=9)
    return figure
