"""Answers tell a new user what they cover, and what to do next."""

import pytest
from support import command

CLAMPED = """
time_unit = "s"
inputs = ["r", "d"]
[equations]
y = "2/(10*s + 1)*(u + d)"
[blocks.pi]
type = "pid"
antiwindup = "clamping"
error = "r - y"
kp = 1
ki = 0.1
low = -1
high = 1
output = "u"
[amplitudes]
d = [-0.5, 2]
[analysis]
input = "d"
output = "y"
"""


@pytest.fixture
def clamped(tmp_path):
    path = tmp_path / "clamped.toml"
    path.write_text(CLAMPED)
    return path


@pytest.mark.parametrize("name", ["sweep", "tune", "margin"])
def test_a_loop_with_nothing_to_vary_is_told_how_to_name_a_parameter(capsys, clamped, name):
    status, said = command(capsys, name, clamped)
    assert status == 2 and "[parameters]" in said and "--param" in said and "pwlcert advise" in said


def test_show_lists_the_amplitudes(capsys, clamped):
    assert "d from -0.5 to 2" in command(capsys, "show", clamped)[1]


def test_the_global_gain_says_that_it_leaves_the_amplitudes_unused(capsys, clamped):
    status, said = command(capsys, "gain", clamped)
    assert status == 0 and "inputs of any size; --bounded" in said


def test_a_simulation_shows_the_output_of_a_pid_block(capsys, clamped):
    said = command(capsys, "simulate", clamped)[1]
    assert [line.split()[0] for line in said.splitlines()[2:]] == ["y", "u"]
