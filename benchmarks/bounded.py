"""How narrow the brackets for inputs of bounded amplitude are, on two plain loops."""

import argparse
from functools import partial
from pathlib import Path

import pwlcert
from pwlcert.parallel.pool import run_all

LOOPS = Path(__file__).parent.parent / "examples" / "loops"
TIMES = (0.3, 2, 8, 30, 80)
ASK = {"gain": pwlcert.l2_gain, "peak": pwlcert.peak, "recovery": pwlcert.recovery}
ROWS = [
    ("lag", "gain", "d", 1, TIMES),
    ("lag", "peak", "d", 1, TIMES),
    ("lag", "recovery", "d", 1, TIMES),
    ("lag", "recovery", "r", 2, TIMES),
    ("ramp", "peak", "d", 0.9, (2,)),
    ("ramp", "recovery", "d", 0.9, (2,)),
]


def plain_cell(name, measure, source, size, time):
    loop = pwlcert.load(LOOPS / f"{name}.toml", Tt=time)
    found = ASK[measure](loop, inputs=source, outputs="y", amplitudes={source: size})
    return f"{found.lower:.3g} to {found.upper:.3g} ({found.upper / found.lower:.2f})"


def plain_table(workers):
    cells = [(*row[:4], time) for row in ROWS for time in row[4]]
    found = {cells[k]: text for k, text in run_all([partial(plain_cell, *c) for c in cells], workers=workers)}
    print(f"| T_t | {' | '.join(map(str, TIMES))} |\n{'|---' * (len(TIMES) + 1)}|")
    for name, measure, source, size, _ in ROWS:
        texts = (str(found.get((name, measure, source, size, time), "")) for time in TIMES)
        print(f"| `{name}`, {measure}, {source} within {size} | {' | '.join(texts)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    plain_table(options.workers)


if __name__ == "__main__":
    main()
