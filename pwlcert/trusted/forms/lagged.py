"""Putting a state between an uncertain gain and the limits that it feeds.

V may depend on a limit's excess only if that is a function of the state. Let a gain's output be g v, where v
is a function of the state. Then it is also the solution f of

    f' = g (v' + a v) - a f,         or in discrete time f+ = g v+,

that starts at g v, for any rate a. So the loop's solutions are among those of the form with f as a state.
"""

from dataclasses import replace

import numpy as np
from flint import fmpq

from pwlcert.trusted.algebra import exact
from pwlcert.trusted.algebra.exact import ONE
from pwlcert.trusted.algebra.extent import Extent
from pwlcert.trusted.forms.form import Form


def with_gains_as_states(form: Form) -> Form:
    for k in range(len(form.delays)):
        if _suits(form, k):
            form = _as_state(form, k)
    return form


def _suits(form: Form, k: int) -> bool:
    """Whether a gain feeds a limit from the state alone, and its source changes without jumps."""
    count, source = len(form.elements), form.sources[k]
    if form.delays[k] not in form.factors or exact.nonzero(source[form.x.stop :]).any():
        return False
    used = exact.nonzero(exact.product(source[None, form.x], form.dynamics)[0])
    used |= form.reach[used[form.q.start : form.d.stop]].any(axis=0)
    behind = (element for element, reads in zip(form.elements, used[form.q], strict=True) if reads)
    smooth = all(element.affine and not element.jumps for element in behind)
    return smooth and bool(form.reach[:count, form.d.start + k].any())


def _as_state(form: Form, k: int) -> Form:
    n, unit = len(form.states), exact.eye(form.width + 1)
    gain = form.d.start + k + 1  # its column beside the new state
    rate = max(abs(form.dynamics[:, :n].diagonal())) or ONE
    old = np.delete(unit, n, axis=0)
    old[gain - 1] = unit[n]
    wider = form.substituted(old)
    sources, row = wider.sources.copy(), form.sources[k : k + 1, :n]
    (change,) = exact.product(row, wider.dynamics)
    sources[k] = change if form.discrete else change + sources[k] * rate
    error = exact.product(abs(row), form.hold_error)
    return replace(
        wider,
        states=(*form.states, f"#gain{k}"),
        dynamics=np.vstack([wider.dynamics, unit[gain] if form.discrete else unit[gain] - unit[n] * rate]),
        sources=sources,
        hold_error=np.vstack([form.hold_error, error * _largest(form, k) if error.any() else error]),
    )


def _largest(form: Form, k: int) -> fmpq:
    return max(map(abs, Extent(form.ends).bounds(form.factors[form.delays[k]])))
