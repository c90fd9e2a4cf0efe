"""Benchmark loops from the wider literature, with the figures that the tests hold them to."""

import pwlcert
from pwlcert import Loop


def state_space(equations=None, inputs=(), analysis=None, **block):
    tables = {"inputs": list(inputs), "equations": equations or {}, "analysis": analysis or {}}
    block["inputs"] = block.pop("feed")
    return Loop(tables | {"blocks": {"plant": {"type": "state-space", **block}}})


def rantzer_johansson():
    equations = {"u": "-(s-3)/(16*s^2+s+2)*y", "y": "(s+7)/(4*s^2+3*s+12)*(sat(u, -1, 1) + d)"}
    return Loop({"inputs": ["d"], "equations": equations, "analysis": {"output": "y"}})


def two_deadzones():
    return state_space(
        {"q1": "dz(u1, -1, 1)", "q2": "dz(u2, -1, 1)"},
        ["w1", "w2"],
        {"input": ["w1", "w2"], "output": ["z1", "z2"]},
        feed=["q1", "q2", "w1", "w2"],
        outputs=["u1", "u2", "z1", "z2"],
        A=[[0, 0, -1], [1, 0, -2], [0, 1, -3]],
        B=[[1, 0, 0, 1], [0, 1, 1, 0], [1, -1, 1, 1]],
        C=[[1, 0, 1], [0, 1, 0], [0, 1, 0], [0, 0, 1]],
        D=[[-3, -1, 1, -1], [-2, -4, 0, 1], [1, 0, -1, 0], [0, 1, 0, -1]],
    )


def min_selector():
    return pwlcert.piecewise_affine(
        [
            {"where": [[-1, 0, 0]], "A": [[-5, -4], [-1, -2]]},
            {"where": [[1, 0, 0]], "A": [[-2, -4], [20, -2]]},
        ]
    )


def flower():
    A1, A2 = [[-0.1, 1], [-5, -0.1]], [[-0.1, 5], [-1, -0.1]]
    return pwlcert.piecewise_affine(
        [{"where": [[a, -a, 0], [b, b, 0]], "A": A1 if a == b else A2} for a in (1, -1) for b in (1, -1)]
    )


def fitts():
    A = [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [-0.98191881, -0.121308, -2.0254, -0.12]]
    return state_space(feed=["sat(-100*x3, -1, 1)"], states=["x1", "x2", "x3", "x4"], A=A, B=[0, 0, 0, 1])


def largest_slope(k):
    return Loop({"equations": {"y": f"-(s^2-0.2*s-0.1)/(s^3+2*s^2+s+1)*{k}*sat(y, -1, 1)"}})


def largest_slope_discrete(k):
    return Loop({"dt": 1, "equations": {"y": f"-0.1*z/(z^2-1.8*z+0.81)*{k}*sat(y, -1, 1)"}})


def unstable_plant():
    return state_space(feed=["sat(-2*x1 - x2, -1, 1)"], states=["x1", "x2"], A=[[0, 1], [1, 0]], B=[0, 5])


def delay_margin(h):
    feed = [f"exp(-{h}*s)*x1", f"exp(-{h}*s)*x2"]
    return state_space(feed=feed, states=["x1", "x2"], A=[[-2, 0], [0, -0.9]], B=[[-1, 0], [-1, -1]])
