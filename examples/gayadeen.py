"""Figures 4 to 8 and 10 of Gayadeen and Heath, for their IMC mid-ranging design."""

import numpy as np
from figures import compare, panels, save

import pwlcert
from pwlcert import load, simulate

FREE = {"u1max": "inf", "u2max": "inf"}
frequencies = np.geomspace(0.01, 100, 300)

figure, axes = panels(4, 2)
for example, ax in enumerate(axes, 1):
    tables = load(f"imc-midranging-{example}", **FREE).to_dict()
    tables["equations"]["slow_share"] = "G2*u2"
    responses = pwlcert.frequency_response(pwlcert.Loop(tables), frequencies, "r", ["y", "slow_share", "e"])
    for response, label, style in zip(
        responses[:, 0], ("$T_f$", "$T_s$", "$S_f$"), ("-", "--", ":"), strict=True
    ):
        ax.loglog(frequencies, np.abs(response), style, label=label)
    ax.set(xlabel="frequency", ylabel=f"example {example}", ylim=(0.01, 3))
axes[0].legend()
save(figure, "gayadeen-4", "Complementary sensitivities and the sensitivity")

for example in (1, 2, 3, 4):
    figure, axes = panels(3)
    compare(axes, {"IMC": simulate(load(f"imc-midranging-{example}", **FREE))}, ["y", "u1", "u2"])
    save(figure, f"gayadeen-{example + 4}", f"Example {example}: unit steps in r at 0, d at 10 and u1r at 20")

figure, axes = panels(3)
cases = {"unsaturated": FREE, r"$\lambda = 0$": {"lam": 0}, r"$\lambda = 1$": {"lam": 1}}
runs = {
    label: simulate(load("imc-midranging-1", **case), scenario="saturation") for label, case in cases.items()
}
compare(axes, runs, ["y", "u1", "u2"])
save(figure, "gayadeen-10", "Example 1 with both inputs limited")
