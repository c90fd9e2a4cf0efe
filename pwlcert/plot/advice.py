"""An advice: the recovery and the gain against the parameter, above the worst-case responses."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from pwlcert.plot import style
from pwlcert.plot.data import AdviceChart, Array, Choice, Panels, WorstRun
from pwlcert.plot.style import BLUE, GREEN, GREY, ORANGE, RED


def plot_advice(chart: AdviceChart, ax: Panels = None) -> Figure:
    if ax is not None:
        figure, axes = style.canvas(ax)
        if chart.choice:
            _draw_choice(axes, chart.choice, chart.time_unit)
        else:
            _draw_signals(axes[0], chart.runs[0].times, chart.runs[0].outputs)
        return figure
    figure = style.new_figure((10, 9 if chart.choice else 6))
    lines = [*chart.heading.title.splitlines()[-2:], chart.heading.subtitle]
    title = "\n".join(textwrap.fill(style.literal(line), 110, max_lines=2) for line in lines)
    figure.suptitle(title, x=0.01, ha="left", fontsize=11)
    parts = figure.subfigures(2 if chart.choice else 1, squeeze=False)[:, 0]
    if chart.choice:
        _draw_choice(style.canvas(parts[0].subplots(1, 2))[1], chart.choice, chart.time_unit)
    _draw_runs(parts[-1], chart.runs, chart.time_unit)
    return figure


def _draw_choice(axes: Sequence[Axes], choice: Choice, time_unit: str) -> None:
    for ax, draw in zip(axes, (_draw_recovery, _draw_gain), strict=False):
        draw(ax, choice)
        ax.set(xscale="log" if choice.log else "linear", xlabel=style.symbol(choice.parameter, time_unit))
        if choice.log:
            style.plain_ticks(ax.xaxis)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(fontsize=8, framealpha=0.85, edgecolor="none")


def _draw_recovery(ax: Axes, choice: Choice) -> None:
    bounds = choice.recovery
    x, found, proved = bounds.x, _finite(bounds.lower), np.isfinite(bounds.upper)
    ax.plot(x, found, color=ORANGE, marker=".", label="worst input found")
    if proved.any():
        ax.vlines(x[proved], found[proved], bounds.upper[proved], color=BLUE, linewidth=1.5)
        ax.plot(x[proved], bounds.upper[proved], "v", color=BLUE, label="proved upper bound")
    if np.isinf(bounds.lower).any():
        lost = x[np.isinf(bounds.lower)]
        place = ax.get_xaxis_transform()
        ax.plot(lost, np.full(len(lost), 0.98), "^", color=RED, transform=place, label="unbounded")
    if choice.near:
        ax.axvspan(*choice.near, color=GREEN, alpha=0.12, linewidth=0, label="nearly as good")
    for marker, (label, point) in zip("sDPXh", choice.rules.items(), strict=False):
        if x[0] <= point[0] <= x[-1] and np.isfinite(point[1]):
            ax.plot(
                *point, marker, color="black", markerfacecolor="none", label=f"rule: {style.literal(label)}"
            )
    if choice.value is not None and choice.near != (x[0], x[-1]):
        least = found[x == choice.value]
        ax.plot(
            choice.value, least, "*", color=GREEN, markersize=15, markeredgecolor="white", label="advised"
        )
    ax.set_ylabel(style.quantity_label(bounds.quantity))
    _scale(ax, np.concatenate([found, bounds.upper]))


def _draw_gain(ax: Axes, choice: Choice) -> None:
    bounds, within = choice.gain, _finite(choice.bounded_gain)
    x, lower = bounds.x, _finite(bounds.lower)
    if np.isfinite(bounds.upper).any():
        ax.fill_between(x, lower, bounds.upper, color=BLUE, alpha=0.12, linewidth=0)
        ax.plot(x, bounds.upper, color=BLUE, marker=".", label="any input: proved upper bound")
    if np.isfinite(lower).any():
        ax.plot(x, lower, color=GREY, linestyle=(0, (4, 2.5)), label="any input: lower bound")
    lost = x[np.isinf(bounds.lower)]
    if len(lost):
        place = ax.get_xaxis_transform()
        ax.plot(lost, np.full(len(lost), 0.98), "^", color=RED, transform=place, label="any input: unbounded")
    if np.isfinite(within).any():
        ax.plot(x, within, color=ORANGE, marker=".", label="within the amplitudes: worst found")
    if choice.near:
        ax.axvspan(*choice.near, color=GREEN, alpha=0.12, linewidth=0)
    ax.set_ylabel(style.quantity_label(bounds.quantity))
    _scale(ax, np.concatenate([lower, bounds.upper, within]))


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def _scale(ax: Axes, values: Array) -> None:
    """Start at 0 or be logarithmic, so that small differences look small."""
    shown = values[np.isfinite(values) & (values > 0)]
    if len(shown) and shown.max() > 5 * shown.min():
        ax.set_yscale("log")
        ax.set_ylim(shown.min() / 1.5, min(shown.max() * 1.5, 1e4 * shown.min()))
        style.plain_ticks(ax.yaxis)
    elif len(shown):
        ax.set_ylim(0, 1.4 * shown.max())
    else:
        ax.set_yticks([])


def _draw_runs(figure: SubFigure, runs: Sequence[WorstRun], time_unit: str) -> None:
    rows = {"input/amplitude": "inputs", "actuator": "actuators", "output": "outputs"}
    rows = {label: key for label, key in rows.items() if getattr(runs[0], key)}
    grid = figure.subplots(len(rows), len(runs), sharex="col", squeeze=False)
    style.canvas(list(grid.flat))
    shared = next((column for column, run in zip(grid.T, runs, strict=True) if run.recovers), grid.T[0])
    for column, run in zip(grid.T, runs, strict=True):
        for ax, leader, key in zip(column, shared, rows.values(), strict=True):
            _draw_signals(ax, run.times, getattr(run, key))
            ax.margins(x=0)
            if run.recovers:
                ax.axvspan(0, run.times[-1], color="0.5", alpha=0.08, linewidth=0)
                ax.sharey(leader)
                ax.autoscale(axis="y")
        column[0].set_title(style.literal(run.label), fontsize=9)
        label = "time since the inputs rest" if run.recovers else "time"
        column[-1].set_xlabel(style.with_unit(label, time_unit))
    for ax, label in zip(grid[:, 0], rows, strict=True):
        ax.set_ylabel(label, fontsize=9)
        ax.legend(fontsize=8, frameon=False, loc="upper right", ncols=2)


def _draw_signals(ax: Axes, times: Array, signals: Mapping[str, Array]) -> None:
    for k, (name, values) in enumerate(signals.items()):
        colour = (BLUE, ORANGE, GREEN, GREY)[k % 4]
        ax.plot(times, values, "--" if k else "-", color=colour, linewidth=1.2, label=style.literal(name))
