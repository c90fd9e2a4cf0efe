"""Figures 2 to 5, 7 and 8 of Busek, Vyhlidal and Zitek, on IAE-optimal anti-windup."""

import numpy as np
from figures import compare, panels, save

from pwlcert import load, simulate, tune


def optimal_pi(tau):
    return tune(load("fopdt-pi", tau=tau, umax="inf"), ["rp", "ri"], "iae").loop


def best_tracking(loop, limits, name, duration):
    """Draw the IAE against 1/T_t, and the best response, for each limit."""
    figure, axes = panels(3)
    runs = {}
    for umax in limits:
        tuning = tune(loop.with_parameters(umax=umax), {"Tt": (0.1, 50)}, "iae")
        axes[0].plot([1 / Tt for (Tt,) in tuning.curve], list(tuning.curve.values()))
        axes[0].plot(1 / tuning.value, tuning.cost, "k.")
        runs[f"umax = {umax}, $1/T_t$ = {1 / tuning.value:.2f}"] = simulate(
            tuning.loop, np.linspace(0, duration, 800)
        )
    axes[0].set(xlabel="$1/T_t$", ylabel="IAE", xlim=(0, 10))
    compare(axes[1:], runs, ["y", "u"])
    save(figure, name, f"{loop.name}, tau = {loop.value('tau'):g}")


fast, times = optimal_pi(0.1), np.linspace(0, 4, 800)
figure, axes = panels(2)
runs = {
    f"$1/T_t$ = {rate}": simulate(fast.with_parameters(umax=3, Tt=1 / rate if rate else np.inf), times)
    for rate in (0, 1, 3, 10, 1000)
}
axes[0].plot(times, simulate(fast, times).outputs["y"], "k", label="unsaturated")
compare(axes, runs, ["y", "u"])
save(figure, "busek-2", "fopdt-pi, tau = 0.1, umax = 3")

best_tracking(fast, (1.1, 1.5, 2, 3), "busek-3", 4)
best_tracking(optimal_pi(0.5), (1.1, 1.25, 1.5), "busek-4", 6)
best_tracking(optimal_pi(1), (1.1, 1.2, 1.3), "busek-5", 10)
best_tracking(load("fopdt-imc"), (1.1, 1.25, 1.5, 2), "busek-7", 6)

figure, (ax,) = panels(1)
filters = np.linspace(0.1, 0.5, 9)
for umax in (1.1, 1.25, 1.5, 1.75):
    tunings = [tune(load("fopdt-imc", umax=umax, Tf=Tf), "Tt", "iae", points=9) for Tf in filters]
    best = [np.nan if tuning.warnings else tuning.value for tuning in tunings]  # flat once little is cut off
    ax.plot(filters, best, ".-", label=f"umax = {umax}")
ax.set(xlabel="$T_f$", ylabel="best $T_t$")
ax.legend(fontsize=8)
save(figure, "busek-8", "fopdt-imc: the IAE-optimal tracking time")
