"""Figures 3, 4 and 6 to 10 of Haugwitz et al., Anti-windup in mid-ranging control."""

import numpy as np
from figures import STYLES, compare, panels, save

import pwlcert
from pwlcert import load, simulate

FREE = {"umax": "inf"}


def steps(system, cases, name, duration, cost=None):
    times, unit = np.linspace(0, duration, 1000), "h" if system == "bioreactor" else "s"
    figure, axes = panels(4, 2) if cost else panels(3)
    runs = {label: simulate(load(system, **case), times) for label, case in cases.items()}
    compare(axes, runs, ["y", "u1", "u2"], f"time [{unit}]")
    if cost:
        tuning = pwlcert.tune(load(system, **cost), "Ks", "ise")
        axes[3].plot([Ks for (Ks,) in tuning.curve], list(tuning.curve.values()))
        axes[3].plot(tuning.value, tuning.cost, "*", markersize=12)
        axes[3].set(xlabel="$K_s$", ylabel="cost, equation 18")
    save(figure, name, f"{system}: a step in the reference")


def bode(system, cases, name, frequencies):
    figure, (ax,) = panels(1)
    figure.set_figheight(4.2)
    for style, (label, case) in zip(STYLES, {"unsaturated": None, **cases}.items(), strict=False):
        response = pwlcert.frequency_response(
            load(system, **case or {}), frequencies, "r", "u2", saturated=bool(case)
        )
        ax.loglog(frequencies, np.abs(response[0, 0]), linestyle=style, label=label)
    ax.set(xlabel=f"frequency [rad/{'h' if system == 'bioreactor' else 's'}]", ylabel="gain from r to u2")
    ax.legend(fontsize=8)
    save(figure, name, f"{system}: the unsaturated and the saturated regime")


standard = {
    "$T_t = T_i/3$": {"Tt": "Ti1/3"},
    "$T_t = 1.2 T_i$": {"Tt": "1.2*Ti1"},
    "no anti-windup": {"Tt": "inf"},
}
steps("bioreactor", {"unsaturated": FREE, **standard}, "haugwitz-3", 0.25)
bode("bioreactor", standard, "haugwitz-4", np.geomspace(1, 1e4, 300))
bode(
    "bioreactor",
    {f"$K_s = {Ks}$": {"Tt": "Ti1", "Ks": Ks} for Ks in (0, 1, 3, 10)},
    "haugwitz-6",
    np.geomspace(1, 1e4, 300),
)
modified = {"unsaturated": FREE, "$T_t = T_i$, $K_s = 3$": {"Tt": "Ti1", "Ks": 3}, "$T_t = 1.2 T_i$": {}}
steps("bioreactor", modified, "haugwitz-7", 0.25, cost={"Tt": "Ti1"})

for system in ("cooling", "cooling-corrected"):
    cases = {
        "unsaturated": FREE,
        "$T_t = 0.5$": {"Tt": 0.5},
        "$T_t = 4$": {},
        "no anti-windup": {"Tt": "inf"},
    }
    steps(
        system,
        cases | {"$T_t = 0.5$, $K_s = 60$": {"Tt": 0.5, "Ks": 60}},
        f"haugwitz-8-{system}",
        100,
        cost={"Tt": 0.5},
    )
    bode(
        system,
        {f"$T_t = {Tt}$": {"Tt": Tt} for Tt in (4, 0.5, 50)},
        f"haugwitz-9-{system}",
        np.geomspace(1e-3, 10, 300),
    )
    save(pwlcert.sweep(load(system)).plot(), f"haugwitz-10-{system}")
