"""Loop files and recorded signals as people type and export them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import command

from pwlcert import InputError, files, load, load_certificate, read_signals

LOOP = """title = "Température"
time_unit = "min"
inputs = ["r", "d"]
[parameters]
Tt = 2
K = -1.5
[equations]
y = "(u + d)/(2·s + 1)"
v = "-K*(1 + 1/s)*(r - y) + (u - v)/(Tt*s)"
u = "sat(v, -1, 1)"
[analysis]
input = "d"
output = "y"
"""


def written(tmp_path, text, encoding="utf-8", name="loop.toml"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((LOOP, encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        (LOOP.replace("\n", "\r\n"), "utf-8"),
        (
            LOOP.replace("[equations]", "[EQUATIONS]")
            .replace("[analysis]\ninput", "[Analysis]\nInput")
            .replace("sat(", "SAT("),
            "utf-8",
        ),
        (LOOP.replace("Tt", "τₜ").replace("-1.5", "−1.5"), "utf-8"),
    ],
)
def test_the_same_loop_however_it_is_saved(tmp_path, text, encoding):
    plain, other = load(written(tmp_path, LOOP)), load(written(tmp_path, text, encoding, "other.toml"))
    assert other.title == "Température"
    assert np.array_equal(other.cells()[1].dynamics, plain.cells()[1].dynamics)


@pytest.mark.parametrize(
    ("title", "encoding", "read"), [("Température", "cp1252", "Température"), ("Печь", "cp1251", "Ïå÷ü")]
)
def test_a_code_page_is_not_guessed_in_silence(tmp_path, title, encoding, read):
    with pytest.warns(UserWarning, match=f"Windows-1252, in which line 1 is .*{read}.*save it as UTF-8"):
        assert load(written(tmp_path, LOOP.replace("Température", title), encoding)).title == read


def test_the_code_page_of_a_certificate_is_not_guessed_in_silence(tmp_path):
    stored = (Path(__file__).parents[1] / "stored" / "v1-sector.json").read_text("utf-8")
    path = written(tmp_path, stored.replace("Mid-ranging control", "Régulation"), "cp1252", "proof.json")
    with pytest.warns(UserWarning, match="proof.json is not UTF-8.*Régulation"):
        assert load_certificate(path).loop.title.startswith("Régulation")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(u + d)", "(u + dd)", "loop.toml, equation y: unknown name 'dd'; did you mean 'd'?"),
        ("(u + d)/", "(u + d)*s^2/", "equation y: the term in u has more zeros than poles"),
        ("-1, 1)", "1, -1)", "equation u: the limits are crossed"),
        ("(u - v)/(Tt*s)", "v", "the algebraic loop through v is ill-posed"),
        ("(u - v)/(Tt*s)", "2*u", "the algebraic loop through u is ill-posed"),
        ("(u + d)", "(u*d)", "equation y: (u*d) is a product of signals"),
        ("-1, 1)", "1, 2)", "unreachable: the saturation in u would have to pass 0, beyond its limit 1"),
        ("[analysis]", "[operating_point]\nr = 5\n[analysis]", "unreachable"),
        ("(2·s + 1)", "2s", "is ambiguous"),
        ("(2·s + 1)", "(s + 1)(s + 2)", "is ambiguous"),
        ("K*(1", "K(s)*(1", "K(s) is ambiguous"),
        ("2·s", "2,5*s", "decimal comma"),
        ("-1, 1)", "-0,5, 0,5)", "decimal comma"),
        ("K = -1.5", "K = -1,5", "decimal comma"),
        ("K = -1.5", "K = -1.5;", "leave out the ;"),
        ("K = -1.5", "K = [0 1; -2 -3]", "write a list with commas"),
        ("2·s", "2\\cdot s", "in single quotes"),
        ("K = -1.5", "K = 3*Tt", "needs quotes"),
        ("[parameters]", "[paramters]", "unknown key 'paramters'; did you mean 'parameters'?"),
        ("output =", "ouput =", "analysis: unknown key 'ouput'; did you mean 'output'?"),
        ('output = "y"', 'output = "Y"', "unknown signal 'Y'; did you mean 'y'?"),
        ("sat(", "satt(", "satt"),
        ("Tt = 2", 'Tt = "2*Tt"', "in a circle"),
        ("Tt = 2", "Tt = 0", "divides by zero"),
        ("Tt = 2", "Tt = 2\ny = 1", "the name y is defined twice"),
        ("Tt = 2", "Tt = true", "expected a number"),
        ("(2·s + 1)", "(s + 1)*(s - 1)/(s - 1)", "cancels against a zero"),
        ("(u + d)", "exp(2*s)*u", "looks into the future"),
        ("(2·s + 1)", "(z - 0.5)", "z needs a sample time"),
        ("(u + d)", "__import__('os').system('true')", "unexpected"),
        ("2·s", "s^9^9^9", "exponent"),
        ("2·s", "s^500", "too many powers of s"),
        ("2·s", "((9^9999)^9999)*s", "too many binary digits"),
        ("2·s", "(" * 5000 + "s" + ")" * 5000, "too many levels"),
        ("2·s", "1e999999999*s", "outside the range"),
        ("2·s", "1." + "1" * 5000 + "*s", "too many digits"),
        ("Tt = 2", "Tt = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("Tt = 2", "Tt = 2 #" + "x" * 2_000_000, "larger than the limit"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_input_exits_2_with_the_place_and_the_cause(tmp_path, capsys, old, new, message):
    status, text = command(capsys, "gain", written(tmp_path, LOOP.replace(old, new)))
    assert status == 2 and message in text and "loop.toml" in text


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux resource limits")
def test_hostile_files_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    formulas = [
        "s^9^9^9*w",
        "(" * 5000 + "w" + ")" * 5000,
        "+".join(["w"] * 400_000),
        "(1 + exp(-s))^9999*w",
        "exp(exp(600))*w",
        "+".join(f"w/(s + {k})" for k in range(1, 3000)),
        "min(w" + ", w" * 5000 + ")",
        "((((9^99)^99)^99)^99)*w",
    ]
    paths = [
        written(tmp_path, f'inputs = "w"\n[equations]\ny = "{text}"', name=f"{k}.toml")
        for k, text in enumerate(formulas)
    ]
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31));"
        "resource.setrlimit(resource.RLIMIT_CPU, (30, 30)); from pwlcert.cli.main import run;"
        "print([run(['gain', path, '--output', 'y']) for path in sys.argv[1:]])"
    )
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True)
    assert done.stdout.strip() == str([2] * len(paths)), done.stderr


def test_csv_text_is_not_a_formula(tmp_path):
    files.write_csv(tmp_path / "a.csv", ["=cmd()", "a,b"], [[-1.5, "@x"]])
    assert (tmp_path / "a.csv").read_text() == "'=cmd(),\"a,b\"\n-1.5,'@x\n"


def recorded(tmp_path, text, encoding="utf-8", **options):
    return read_signals(
        written(tmp_path, text, encoding, "data.csv"), load(written(tmp_path, LOOP)), **options
    )


@pytest.mark.parametrize(
    "text",
    [
        "time,r\n0,0.5\n0.5,1.25\n2,-1\n",
        "Time;R\r\n0;0,5\r\n0,5;1,25\r\n2;-1\r\n",
        "t\tr\n0\t0,5\n0,5\t1,25\n2\t−1",
        "Export of loop 7\n\ntime,r,\nmin,degC,\n0,0.5,\n,,\n0.5,1.25,\n\n2,-1,\n",
        'sep=,\n"time","r"\n"0","0,5"\n"0,5","1,25"\n"2","-1"\n',
        "time [s],r (°C)\n100,0.5\n130,1.25\n220,-1\n",
        "timestamp,r\n2024-03-01T23:59:00Z,0.5\n2024-03-01T23:59:30Z,1.25\n2024-03-02T01:01:00+01:00,-1\n",
        "Date;Time;r\n29.02.2024;23:59:00;0,5\n29.02.2024;23:59:30;1,25\n01.03.2024;00:01:00;-1\n",
        "time,r\n1/31/2024 11:59:00 PM,0.5\n1/31/2024 11:59:30 PM,1.25\n2/1/2024 12:01:00 AM,-1\n",
        "time,r,Remarks\n01-Mar-24 23:59:00,0.5,Good\n01-Mar-24 23:59:30,1.25,\n02-Mar-24 00:01:00,-1,Bad\n",
        "r,y,time\n0.5,9,0\n1.25,9,0.5\n-1,9,2\n",
        "time r\n0   0.5\n0.5 1.25\n2   -1\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_recorded_signals_as_they_are_exported(tmp_path, text, encoding):
    assert recorded(tmp_path, text, encoding)["r"]([0, 0.25, 0.5, 2]) == pytest.approx([0.5, 0.875, 1.25, -1])


def test_a_historians_tags_can_be_mapped(tmp_path):
    text = "time,TIC101.SP,quality\n0,1,Good\n1,2,Good\n"
    assert recorded(tmp_path, text, columns={"r": "TIC101.SP"})["r"]([1]) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,r\n0,1\n1,\n2,3", "column r: row 3 has a gap"),
        ("time,r\n0,1\n\n1,NaN\n2,3", "row 4 holds 'NaN'"),
        ("time,r\n0,NaN\n1,1\n2,3", "row 2 holds 'NaN'"),
        ("time,r\n0,1\n2,1\n1,3", "time runs backwards in row 4"),
        ("time,rr\n0,1\n1,2", "unknown column 'rr'; did you mean 'r'?"),
        ("time,r\n0,1,5\n1,2,5", "row 2 has 3 cells.*decimal comma"),
        ("time\tr\n0\t1,500\n1\t2,250", "row 2 holds 1,500, which may or may not group thousands"),
        ("time,r\n01/02/2024 00:00,1\n02/02/2024 00:00,2", "day first or month first"),
        ("time,r,d\n#DIV/0!,1,1\n1,2,2\n2,3,3", "row 2 holds '#DIV/0!'"),
        ("time,r\n45352.5,1\n45352.6,2", "may be a date in days"),
        ("0,1\n1,2", "a header must stand above row 1"),
        ("", "no row holds"),
    ],
)
def test_faults_in_recorded_signals_are_named_by_row(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        recorded(tmp_path, text)
