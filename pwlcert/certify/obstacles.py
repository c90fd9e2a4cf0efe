"""What keeps a loop from having a function V that falls strictly everywhere."""

import numpy as np

from pwlcert.regimes.linear import Linear, regime_rows
from pwlcert.trusted.algebra import exact
from pwlcert.trusted.forms.cells import Modes
from pwlcert.trusted.forms.form import Form
from pwlcert.trusted.theorems.memory import proportional_limits


def stalls(form: Form) -> bool:
    """Whether input scaling leaves an undamped mode when it stalls, which rules out every global proof."""
    stalled = tuple(int(element.in_sector and not element.affine) for element in form.elements)
    return any(stalled) and not form.jumps and _has_undamped_mode(form, stalled)


def undamped_limits(form: Form) -> str:
    """Name a set of limits that, held active, leaves an undamped mode; no strict inequality then holds.

    Proportional limits count as one, since a full block of weights tells their mixed cases apart.
    """
    if not form.elements or not form.monotone:
        return ""
    groups = [[k for k, _ in members] for members in proportional_limits(form).values()]
    for active in [*groups, range(len(form.elements))]:
        modes = tuple(list(element.modes)[1] if k in active else 0 for k, element in enumerate(form.elements))
        if _has_undamped_mode(form, modes):
            return ", ".join(dict.fromkeys(form.elements[k].name for k in active))
    return ""


def _has_undamped_mode(form: Form, modes: Modes) -> bool:
    inner = len(form.states) + len(form.delays)
    at_rest = regime_rows(form, modes)[:inner, :inner]
    at_rest[len(form.states) :] -= exact.eye(inner)[len(form.states) :]
    if not exact.to_flint(at_rest).det():
        return True
    rates = Linear.of(form, modes).exponents
    accurate = rates[np.abs(rates) * float(max(form.delays, default=0)) < 8]
    return bool(len(accurate) and accurate.real.max() > -1e-11 * np.abs(rates).max())
