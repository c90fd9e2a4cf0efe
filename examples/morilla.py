"""Figures 9 to 14 of Morilla, Garrido and Vazquez, on coordinated multivariable PID control."""

import numpy as np
from figures import compare, panels, save

from pwlcert import load, simulate


def draw(system, cases, first, internal):
    runs = {label: simulate(load(system, **case)) for label, case in cases.items()}
    for number, signals in enumerate((["y1", "y2"], ["u1", "u2"], internal), first):
        figure, axes = panels(len(signals), len(signals) // 2)
        compare(axes, runs, signals, "time [s]")
        save(figure, f"morilla-{number}", system)
    for label, run in runs.items():
        print(f"{system}, {label}: IAE {np.trapezoid(np.abs(run.outputs[['e1', 'e2']]), run.time).sum():.2f}")


draw(
    "niederlinski",
    {"coordinated": {}, "no anti-windup": {"Tt": "inf", "scaling": 0}},
    9,
    ["c11", "c12", "c21", "c22"],
)
draw(
    "wood-berry",
    {"slew limits, coordinated": {}, "no limits": {"slew": "inf"}},
    12,
    ["c1_admitted", "c2_admitted"],
)
