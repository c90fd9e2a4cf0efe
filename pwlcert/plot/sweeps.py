"""The gain curve and the gain map."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from pwlcert.plot import style
from pwlcert.plot.style import BLUE, GREY, ORANGE, RED

if TYPE_CHECKING:
    from pwlcert.studies.sweep import Sweep

_SHADES = {"unbounded": (RED, "//"), "undecided": (GREY, "..")}


def _gain_label(sweep: "Sweep") -> str:
    return "$L_2$ gain from " + style.literal(
        f"{', '.join(sweep.scope.inputs)} to {', '.join(sweep.scope.outputs)}"
    )


def edges(values: Sequence[float], log: bool) -> np.ndarray:
    """Return the points halfway between the values, and half a step beyond the ends."""
    x = np.log(values) if log else np.asarray(values, dtype=float)
    gaps = np.diff(x) / 2 if len(x) > 1 else np.array([abs(x[0]) / 10 or 1.0])
    result = np.concatenate([[x[0] - gaps[0]], x[:-1] + gaps[: len(x) - 1], [x[-1] + gaps[-1]]])
    return np.exp(result) if log else result


def draw_bounds(ax: Axes, x: Sequence[float], lower: Sequence[float], upper: Sequence[float | None]) -> None:
    """Draw a bracket on the gain, on a logarithmic axis if it spans much."""
    low, high = np.array(lower, dtype=float), np.array(upper, dtype=float)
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


def plot_curve(sweep: "Sweep", ax: Any = None) -> Figure:
    figure, (ax,) = style.canvas(ax)
    points = sorted(
        (point for point in sweep.points if np.isfinite(point.value)), key=lambda point: point.value
    )
    x = [point.value for point in points] or [1.0]
    log = style.is_geometric(x)
    borders = edges(x, log)
    if points:
        draw_bounds(ax, x, [point.lower for point in points], [point.upper for point in points])
    simulated = np.array([point.simulated for point in points], dtype=float)
    if np.isfinite(simulated).any():
        ax.plot(
            x,
            simulated,
            "o",
            color="black",
            markerfacecolor="none",
            markersize=5.5,
            markeredgewidth=0.7,
            label="simulated input",
        )
    for status, run in itertools.groupby(range(len(points)), lambda k: points[k].status):
        indices = list(run)
        if status in _SHADES:
            left, right = borders[indices[0]], borders[indices[-1] + 1]
            ax.axvspan(left, right, color=_SHADES[status][0], alpha=0.12, linewidth=0)
            middle = np.sqrt(left * right) if log else (left + right) / 2
            ax.text(
                middle,
                0.5,
                status,
                transform=ax.get_xaxis_transform(),
                rotation=90,
                ha="center",
                va="center",
                color=_SHADES[status][0],
            )
    name = sweep.parameters[0]
    if (best := sweep.best) and np.isfinite(best.value):
        label = f"best: {best.upper:.6g} at {style.symbol(sweep.loop, name, unit=False)} = {best.value:.3g}"
        ax.plot(
            best.value,
            best.upper,
            "*",
            color=style.GREEN,
            markersize=15,
            markeredgecolor="white",
            label=label,
        )
    ax.set(
        xscale="log" if log else "linear",
        xlim=borders[[0, -1]],
        xlabel=style.symbol(sweep.loop, name),
        ylabel=_gain_label(sweep),
    )
    if log:
        style.plain_ticks(ax.xaxis)
    ax.legend(frameon=False, fontsize=9)
    style.headline(ax, sweep.loop.title, f"{sweep.scope}; proved at the dots")
    return figure


def draw_map(
    ax: Axes, loop: Any, parameters: Sequence[str], costs: dict[tuple[float, ...], float], label: str
) -> list[dict[float, tuple[float, float]]]:
    """Colour a grid by cost, and return for each axis the extent of each value's tile."""
    grids = [sorted({setting[k] for setting in costs if np.isfinite(setting[k])}) or [0.0] for k in (0, 1)]
    borders = [edges(grid, style.is_geometric(grid)) for grid in grids]
    table = np.ma.masked_invalid([[costs.get((x, y), np.nan) for x in grids[0]] for y in grids[1]])
    if table.count():
        wide = table.max() > 4 * table.min() > 0
        mesh = ax.pcolormesh(*borders, table, norm=LogNorm() if wide else Normalize(), cmap="viridis_r")
        bar = ax.figure.colorbar(mesh, ax=ax, label=label)
        if wide:
            style.plain_ticks(bar.ax.yaxis)
    ax.set(
        xlabel=style.symbol(loop, parameters[0]),
        ylabel=style.symbol(loop, parameters[1]),
        xlim=borders[0][[0, -1]],
        ylim=borders[1][[0, -1]],
    )
    for grid, scale, axis in zip(grids, (ax.set_xscale, ax.set_yscale), (ax.xaxis, ax.yaxis), strict=True):
        if style.is_geometric(grid):
            scale("log")
            style.plain_ticks(axis)
    ax.grid(False)
    return [
        dict(zip(grid, itertools.pairwise(border), strict=True))
        for grid, border in zip(grids, borders, strict=True)
    ]


def plot_map(sweep: "Sweep", ax: Any = None) -> Figure:
    figure, (ax,) = style.canvas(ax, size=(7.0, 5.0))
    points = [point for point in sweep.points if np.isfinite(point.values).all()]
    costs = {point.values: point.upper or np.nan for point in points}
    across, up = draw_map(ax, sweep.loop, sweep.parameters, costs, f"proved {_gain_label(sweep)}")
    handles: dict[str, Any] = {}
    for point in points:
        if point.status in _SHADES:
            (left, right), (bottom, top) = across[point.values[0]], up[point.values[1]]
            look: dict[str, Any] = {
                "facecolor": "white",
                "edgecolor": _SHADES[point.status][0],
                "hatch": _SHADES[point.status][1],
                "linewidth": 0,
            }
            ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, **look))
            handles[point.status] = Patch(label=point.status, **look)
    if best := sweep.best:
        (handles["best"],) = ax.plot(
            *best.values,
            "*",
            color="white",
            markeredgecolor="black",
            markersize=15,
            label=f"best: {best.upper:.6g}",
        )
    ax.legend(
        handles=list(handles.values()),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.13),
        ncols=3,
        frameon=False,
        fontsize=9,
    )
    style.headline(ax, sweep.loop.title, f"{sweep.scope}; proved at the centre of each tile", 90)
    return figure
