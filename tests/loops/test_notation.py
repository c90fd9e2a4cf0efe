"""Formulas pasted from MATLAB, Python, LaTeX and PDFs are read, or refused with the formula to write."""

import numpy as np
import pytest
from reference.network import Network

from pwlcert import InputError, Loop, frequency_response, pid_loop

S = 0.7j
LAG = 2 / (3 * S + 1)


def tables(formula, **parameters):
    known = {"K": 2, "tau": 3, "theta": 0.5, "T_i": 4, "G": formula}
    return {"inputs": ["w"], "parameters": known | parameters, "equations": {"y": "G*w"}}


def response(formula, **parameters):
    return frequency_response(Loop(tables(formula, **parameters)), [S.imag], "w", "y").item()


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("tf(2, [3 1]);", "2/(3*s + 1)"),
        ("tf([1 -2], [1 - 0.5  2 1e-1])", "(s - 2)/(0.5*s^2 + 2*s + 0.1)"),
        ("tf(K,[tau * 2 (tau + 2) 1])*exp(-s)", "2*exp(-s)/(6*s^2 + 5*s + 1)"),
        ("1/ct.tf([3, 1], [1, 2])^2", "(s + 2)^2/(3*s + 1)^2"),
        ("control.TransferFunction([K], [2*tau, tau + 2, 1])", "2/(6*s^2 + 5*s + 1)"),
        ("K./(s.^2 + tau.*s + 2.^2) ; ", "2/(s^2 + 3*s + 4)"),
        ("np.exp(-2*s)*math.sqrt(4)/(s**2 + s + numpy.maximum(1, 3))", "2*exp(-2*s)/(s^2 + s + 3)"),
        ("1/(s + np.pi)", "1/(s + 3.141592653589793)"),
        (r"\frac{K}{\tau s+1}e^{-\theta s}", "2*exp(-0.5*s)/(3*s + 1)"),
        (r"$K\left(1 + \dfrac{1}{T_{i}s}\right)\frac{1}{s+1}$", "2*(1 + 0.25/s)/(s + 1)"),
        (r"\frac{2\,\mathrm{e}^{-s}}{1 + \frac{s}{T_\mathrm{i}}} \cdot \sqrt{4}", "4*exp(-s)/(1 + s/4)"),
        (r"\[ \frac{5\times10^{-1}\exp\left(-s\right)}{\left[s+1\right]^{2}} \]", "0.5*exp(-s)/(s + 1)^2"),
    ],
)
def test_a_pasted_formula_means_the_plain_one_to_both_parsers(pasted, plain):
    assert response(pasted) == pytest.approx(response(plain))
    second = Network(tables(pasted))
    difference = second.formula("G") + -second.formula(plain)
    assert not any(ratio.top for ratio in difference.ratios.values())


@pytest.mark.parametrize(
    ("pasted", "value"),
    [
        ("K/(τs+1)", LAG),
        ("K/((taus+1)(θs+1))", LAG / (0.5 * S + 1)),
        ("𝐾/(𝜏𝑠+1)", LAG),
        ("K/(s2 + τs + 1)", 2 / (S**2 + 3 * S + 1)),
        ("K/(τs² + s + 1)", 2 / (3 * S**2 + S + 1)),
        ("1 + 1/T_is", 1 + 1 / (4 * S)),
        ("Ke−θs/(τs+1)", LAG * np.exp(-S / 2)),
        ("K e^{-θs}/(τs+1)", LAG * np.exp(-S / 2)),
        ("1/(T_{i}s + 1)", 1 / (4 * S + 1)),
        ("G(s) = 2/(3s + 1)", LAG),
        ("G = tf(2, [3 1]);", LAG),
        ("2/(3*s + 1); % the plant", LAG),
        ("2/(3s + 1),", LAG),
        ("2/ ...\n (3*s + 1)", LAG),
        ("|K|/(3s + 1)", LAG),
        ("tf(2, [3 1], 'InputDelay', 0.5)", LAG * np.exp(-S / 2)),
        ("tf(2, conv([3 1], [1 2]))", LAG / (S + 2)),
        ("ct.tf(np.array([2]), np.array([3, 1]))", LAG),
        ("zpk([-1], [-2 -3], 4)", 4 * (S + 1) / (S + 2) / (S + 3)),
        ("3*zpk([], -2, K)", 6 / (S + 2)),
        ("pid(1, 2, 3, 0.1)", 1 + 2 / S + 3 * S / (0.1 * S + 1)),
        ("feedback(tf(2, [3 1]), K)", LAG / (1 + 2 * LAG)),
    ],
)
def test_the_formula_in_the_message_is_the_one_that_was_meant(pasted, value):
    with pytest.raises(InputError, match="parameter G: .* write ") as refusal:
        response(pasted)
    advised = str(refusal.value).rpartition(" write ")[2]
    assert response(advised) == pytest.approx(value)


@pytest.mark.parametrize(
    ("pasted", "message"),
    [
        ("\frac{K}{\tau s+1}", r"write '\frac{K}{\tau s+1}' in single quotes"),
        ("tf(1, [1 -0.5], 0.1)", "1/(1*z + (-0.5)), with dt = 0.1"),
        ("tf(1, [1, 2 -3])", "write tf([2], [3, 1])"),
        ("tf('s')", "need no definition"),
        ("zpk([], [-1+2i -1-2i], 1)", "complex pair"),
        ("1/(s+1)2", "1/(s+1)^2 if a superscript was lost"),
        ("clip(K, -1, 1)", "sat(v, low, high)"),
        ("np.tanh(K)", "tanh is not piecewise linear"),
        ("np.min(K, 1)", "for np.min write min"),
        ("satt(K, -1, 1)", "unknown function 'satt'; did you mean 'sat'?"),
        (r"2\frac{1}{2}", "mixed number"),
        (r"\frac12", "both pairs of braces"),
        (r"\sqrt[3]{8}", "another root"),
        (r"10\,\mathrm{s}", "leave out units"),
        (r"K\left( s \right)", "is ambiguous"),
        ("K(t)", "without (t)"),
        ("20%", "20/100"),
        ("K*(1,5)", "decimal comma"),
    ],
)
def test_a_refusal_names_the_real_cause(pasted, message):
    with pytest.raises(InputError) as refusal:
        response(pasted)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("formula", "value"),
    [("tf(1 + K)", 15), ("tf[2]", 10), ("np*τs", 77), ("2.*np", 14), ("T_{K}", 26), ("np.pi/pi", np.pi / 2)],
)
def test_a_users_own_names_keep_their_meaning(formula, value):
    assert response(formula, tf=5, np=7, τs=11, T_=13, pi=2) == pytest.approx(value)


def test_a_pasted_plant_can_be_given_to_a_builder():
    loops = [pid_loop(plant, kp=1, ti=3, limits=(-1, 1)) for plant in ("tf(2, [3 1]);", r"$\frac{2}{3s+1}$")]
    for loop in loops:
        assert frequency_response(loop, [S.imag], "r", "y").item() == pytest.approx(2 / (3 * S + 2))
