"""Time responses."""

from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from pwlcert.plot import style

if TYPE_CHECKING:
    from pwlcert.simulation.response import Trace


def plot_trace(trace: "Trace", ax: Any = None, subtitle: str | None = None) -> Figure:
    """Draw each shown signal on axes of its own."""
    loop, shown = trace.loop, trace.shown[:8]
    figure, axes = style.canvas(ax, len(shown), size=(7.0, 1.2 + 1.35 * len(shown)), sharex=True)
    for each, name in zip(axes, shown, strict=False):
        colour = style.GREY if name in loop.inputs else style.BLUE
        each.plot(
            trace.times,
            trace.signals[name],
            color=colour,
            linewidth=1.2,
            drawstyle="steps-post" if loop.dt else "default",
        )
        each.set_ylabel(style.literal(name))
        each.margins(x=0)
    axes[-1].set_xlabel(style.with_unit(loop, "time"))
    text = trace.experiment.description if subtitle is None else subtitle
    style.headline(axes[0], loop.title, text[:1].upper() + text[1:])
    return figure
