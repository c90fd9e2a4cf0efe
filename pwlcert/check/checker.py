"""The one gate through which every upper bound and every "certified" passes."""

from collections.abc import Mapping

from pwlcert.check.claim import Claim, Shape
from pwlcert.check.inequality import Conditions, verify
from pwlcert.check.piecewise import Partition, cell_conditions, require_continuity
from pwlcert.check.sector import sector_conditions
from pwlcert.errors import CertificateError, OutsideTheory
from pwlcert.model.exact import Exact
from pwlcert.model.loop import Loop


def prove(loop: Loop, claim: Claim, shape: Shape, values: Mapping[str, Exact]) -> None:
    """Rebuild every condition from the loop, and raise CertificateError unless all hold exactly."""
    if claim.gain <= 0 or claim.energy <= 0 or claim.decay < 0 or bool(claim.inputs) != bool(claim.outputs):
        raise CertificateError("the claim is malformed")
    if not claim.inputs and (claim.gain, claim.energy) != (1, 1):
        raise CertificateError("a claim without inputs has no gain and no energy")
    try:
        conditions, partition = state(loop, claim, shape)
    except OutsideTheory as error:
        raise CertificateError(f"the theorem does not apply: {error}") from None
    verify(conditions, values, claim.given())
    if partition is not None:
        require_continuity(partition, values)


def state(loop: Loop, claim: Claim, shape: Shape) -> tuple[Conditions, Partition | None]:
    """Return the conditions under which the chosen theorem gives the claim."""
    form = loop._analysed(claim.inputs, claim.outputs)
    if shape.theorem == "cells":
        return cell_conditions(form, claim, shape)
    return sector_conditions(form, claim, shape), None
