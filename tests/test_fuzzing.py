"""Damaged input gives a MarkpyError or a result, and nothing else. MARKPY_FUZZ sets the rounds."""

import contextlib
import gzip
import os
import random
import re

import mark_inputs
import pytest
from conftest import ROOT

import markpy as mp
from markpy import cli, rbridge

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
ROUNDS = int(os.environ.get("MARKPY_FUZZ", 60))
BITS = [
    *("0", "1", "-1", ".", ",", ";", '"', "'", "/*", "*/", "(", ")", "[", "]", "{", "}", "~", "="),
    *(":", "|", "^", "*", "+", "-", "#", "`", "\\", "NA", "1e999", "1e-320", "nan", "null", "true"),
    *("A", "é", "99999999999999999999", "\n", "\r", "\t", " ", "\x00", "", "time", "c(", "I("),
    *("[]", "{}", "ch", "2020-13-45", "(1|id)", "0.5"),
]
MARK_OUTPUT = """ INPUT --- rlabel(1)=Phi g1 c1 a0 t1;
 Effective Sample Size = 426
 -2logL { Phi(~1)p(~1) } = 666.83766
 Number of Estimated Parameters { Phi(~1)p(~1) } = 2
 AICc { Phi(~1)p(~1) } = 670.86603
 LOGIT Link Function Parameters of { Phi(~1)p(~1) }
    1:Phi:(Intercept)  0.2421484  0.1020127  0.0422035  0.4420933
    2:p:(Intercept)    2.2262658  0.3251093  1.5890516  2.8634801
 Real Function Parameters of { Phi(~1)p(~1) }
    1:Phi g1 c1 a0 t1  0.5602430  0.0251330  0.5105493  0.6087577
    2:p g1 c1 a1 t2    0.9025835  0.0285857  0.8304826  0.9460113
"""
LONG = "id,time,state,mass,released\n007,1,A,3.5,1\n007,3,B,4,1\n3E30,2,A,2,1\n3E30,3,A,,0\n"
DATED = "id,date,sex,released\na,2020-01-05,F,yes\na,2020-03-01,F,no\nb,2020-02-11,M,yes\n"
BIRDS = mp.read(mp.example("simulated-birds").to_frame().iloc[::12], groups=["sex"])
DIPPER = mp.fit("phi ~ 1", mp.example("dipper"))


def damaged(text, seed):
    chance = random.Random(seed)
    parts = re.findall(r"[\w.]+|.", text, re.S)
    for _ in range(chance.choice([1, 1, 2, 4])):
        at = chance.randrange(len(parts))
        parts[at] = chance.choice(
            [
                chance.choice(BITS),
                parts[at] + chance.choice(BITS),
                chance.choice(parts),
                parts[at] * 2,
                "",
            ]
        )
    return "".join(parts[: len(parts) if chance.random() < 0.9 else chance.randrange(len(parts))])


def loaded(path):
    path.write_bytes(gzip.compress(path.read_bytes()))
    table = mp.load(path)
    return str(table), table.to_markdown()


def saved(folder):
    mp.compare([mp.fit("phi ~ mass + time, p ~ sex", BIRDS)]).save(folder / "whole")
    return gzip.decompress((folder / "whole").read_bytes()).decode()


def built(path):
    return mp.fit(path.read_text(), BIRDS, restarts=0).summary()


def answered(path):
    status = cli.main(["mark", f"i={path}", f"o={path}.out", f"v={path}.vcv"])
    assert (status == 2) != os.path.exists(f"{path}.vcv")


TARGETS = {
    "x.inp": (
        "/* two groups */\n101 3 0 1.5;\n011 -1 2 2.5;\n1.0 4 1 0;\n",
        lambda path: repr(mp.read(path, groups={"sex": ["F", "M"]}, covariates=["mass"])),
    ),
    "matrix.inp": (
        "recovery matrix group=1;\n7 4 1;\n8 5;\n10;\n99 88 153;\n",
        lambda path: repr(mp.read(path)),
    ),
    "wide.csv": (
        "ch,freq,sex,w1,w2,w3\n101,3,F,1,,2\n011,-1,M,,2.5,3\n110,2,F,4,5,\n",
        lambda path: mp.read(path).to_frame(),
    ),
    "long.csv": (LONG, lambda path: repr(mp.read(path))),
    "dated.csv": (DATED, lambda path: mp.read(path, continuous=True, end="2021-01-01").to_frame()),
    "formula": (
        "loglog(phi) ~ ns(mass, 2) + I(Age >= 1):sex, p ~ cut(Time, c(-1, 2, 9)), p[time in [3, "
        "4]] = 0.5",
        built,
    ),
    "set.toml": (
        (ROOT / "formulas/dipper.toml")
        .read_text()
        .replace("[models]", 'common = "p[Time == 1] = 0.9"\n[options]\nrestarts = 0\n[models]'),
        lambda path: cli.main(["select", str(path), "--quiet"]),
    ),
    "fit.markpy": (saved, loaded),
    "mark.out": (MARK_OUTPUT, lambda path: repr(rbridge.cross_check(DIPPER, output=path))),
} | {f"{name}.mark": (text, answered) for name, text in mark_inputs.ALL.items()}


@pytest.mark.parametrize("name", TARGETS)
def test_only_markpy_errors_escape(name, tmp_path):
    (sample, use), path, escaped = TARGETS[name], tmp_path / name, {}
    sample = sample(tmp_path) if callable(sample) else sample
    path.write_bytes(sample.encode())
    use(path)
    for seed in range(ROUNDS // (4 if name == "set.toml" else 1)):
        path.write_bytes(damaged(sample, seed).encode())
        try:
            with contextlib.suppress(mp.MarkpyError):
                use(path)
        except Exception as error:
            place = pytest.ExceptionInfo.from_exception(error).traceback.filter(
                lambda entry: "markpy/" in str(entry.path)
            )[-1]
            escaped.setdefault(f"{place.path.name}:{place.lineno + 1} {error!r:.90}", seed)
    assert not escaped, "\n".join(f"{seed} {text}" for text, seed in escaped.items())


@pytest.mark.parametrize(
    "code",
    [
        "__import__('os').mkdir('ran')",
        "I(open('ran', 'w'))",
        "system('mkdir ran')",
        "I(mass.__class__)",
        "{mass}",
    ],
)
def test_a_formula_runs_no_code(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mp.MarkpyError):
        mp.fit(f"phi ~ {code}", BIRDS)
    assert not list(tmp_path.iterdir())
