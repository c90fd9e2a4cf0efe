"""What the claims about inputs of bounded amplitude share."""

from dataclasses import dataclass, replace

from flint import fmpq

from pwlcert.errors import CertificateError
from pwlcert.trusted.algebra.exact import ONE, decimal_text
from pwlcert.trusted.claims.claim import Claim
from pwlcert.trusted.elements.band import Band


@dataclass(frozen=True)
class BoundedClaim(Claim):
    """From rest, each input deviates from its operating value in any pattern within its `amplitudes`."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    amplitudes: tuple[Band, ...] = ()
    bound: fmpq = ONE

    def __post_init__(self) -> None:
        sound = all(band.two_sided and band.holds() and band.low != band.high for band in self.amplitudes)
        if not (sound and self.outputs and self.bound > 0 and len(self.amplitudes) == len(self.inputs)):
            raise CertificateError("the claim is malformed")
        if not self.inputs and self.measure != "peak":
            raise CertificateError(f"a claim about the {self.measure} must name its inputs")

    def with_bound(self, bound: fmpq) -> Claim:
        return replace(self, bound=bound)

    @property
    def premise(self) -> str:
        ranges = [
            f"{name} stays within {decimal_text(band.limits[-1])} to {decimal_text(band.limits[1])}"
            for name, band in zip(self.inputs, self.amplitudes, strict=True)
        ]
        return f"from rest, while {' and '.join(ranges)} of its operating value" if ranges else "from rest"
