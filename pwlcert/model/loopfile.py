"""Reading a loop file from disk."""

import io
import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from pwlcert import files, limits, names
from pwlcert.errors import InputError, at
from pwlcert.model.spec import Spec, validated

# TOML allows only ASCII in bare keys and numbers; people paste Greek names and the Unicode minus.
_GREEK_KEY = re.compile(r"^([ \t]*)(\w*[^\W\x00-\x7f]\w*)(?=[ \t]*=)", re.MULTILINE)
_BARE_MINUS = re.compile(r"^([^=\n\"'#]*=[ \t]*)[−–](?=[\d.i])", re.MULTILINE)


def read_spec(path: Path) -> Spec:
    """Read and validate a loop file. Matrices from .mat files are copied into the result."""
    text = files.read_text(path, limits.LOOP_BYTES)
    with at(path.name):
        data = parse_toml(text)
        blocks = next((table for key, table in data.items() if key.lower() == "blocks"), None)
        for name, block in blocks.items() if isinstance(blocks, dict) else ():
            for key in [key for key in block if key.lower() == "file"] if isinstance(block, dict) else ():
                with at(f"block {name}"):
                    block.update(_read_matrices(path.parent / str(block.pop(key))) | block)
        return validated(Spec, data)


def parse_toml(text: str) -> dict[str, Any]:
    text = _BARE_MINUS.sub(r"\1-", _GREEK_KEY.sub(r'\1"\2"', text.replace("\u00a0", " ")))
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()
        raise InputError(f"not valid TOML: {error}, in {line[:80]!r}{_cure(line, str(error))}") from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError("a value is nested too deeply or has too many digits") from None


def _cure(line: str, cause: str) -> str:
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write a decimal point, not a decimal comma"
    if re.search("[“”‘’„]", line):
        return '; use straight quotes (")'
    if "overwrite" in cause or "twice" in cause:
        return "; the name is defined twice"
    return "; a formula or name needs quotes" if re.search(r"=\s*[^\s\"'\[{]", line) else ""


def _read_matrices(path: Path) -> dict[str, Any]:
    """Return the matrices A, B, C and D that a .mat file holds."""
    from scipy.io import loadmat, whosmat

    data = files.read_bytes(path, limits.LOOP_BYTES)
    try:
        shapes = {name: (shape, kind) for name, shape, kind in whosmat(io.BytesIO(data))}
        names.resolve("A", shapes, "matrix")
        wanted = [name for name in "ABCD" if name in shapes]
        for name in wanted:
            shape, kind = shapes[name]
            limits.enforce(max(shape), limits.STATES, f"rows or columns in {name}")
            if len(shape) != 2 or kind in ("struct", "cell", "char", "sparse", "object"):
                raise InputError(f"{name} must be a full numeric matrix, not a {kind}")
        content = loadmat(io.BytesIO(data), variable_names=wanted)
        return {name: content[name].tolist() for name in wanted}
    except InputError:
        raise
    except Exception as error:  # scipy signals a damaged file with many kinds of exception
        raise InputError(
            f"cannot read {path.name} ({error}); in MATLAB, use [A,B,C,D] = ssdata(sys) and save with -v7"
        ) from None
