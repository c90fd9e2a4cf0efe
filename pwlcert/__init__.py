"""Exactly checked stability and L2-gain certificates for control loops with saturation.

The names below are the public interface. Each is imported on first use, which keeps the command
line quick to start and lets a certificate be checked without loading any solver.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from pwlcert.analysis.gain import l2_gain as l2_gain

_HOMES = {
    "analysis.gain": ["l2_gain"],
    "analysis.region": ["Region", "region"],
    "analysis.results": ["Gain", "Stability", "Status"],
    "analysis.stability": ["stability"],
    "catalog": ["systems"],
    "check.certificate": ["Certificate", "load_certificate"],
    "design.antiwindup": ["synthesise_antiwindup"],
    "design.midranging": ["Midranging", "imc_midranging"],
    "design.pid": ["imc_pid"],
    "errors": ["CertificateError", "InputError", "SoundnessError"],
    "model.builders": ["Block", "build_loop", "pid_loop", "piecewise_affine"],
    "model.loop": ["Loop", "load"],
    "report.page": ["write_report"],
    "simulation.recorded": ["read_signals"],
    "simulation.response": ["simulate", "specifications"],
    "simulation.signals": ["Signal", "pulse", "ramp", "random_walk", "samples", "sine", "step"],
    "studies.sweep": ["Sweep", "sweep"],
    "studies.tune": ["tune"],
    "studies.tuning": ["Tuning"],
    "witness.witness": ["Witness"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"pwlcert.{module}"), name)
    raise AttributeError(f"module 'pwlcert' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
