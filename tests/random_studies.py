"""Small, sparse, simulated studies, each with a random model that mixes a family's features."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

import markpy as mp

OPEN = ["1", "time", "sex", "sex + time", "sex:time", "Time"]
MARKED = [
    *OPEN,
    "mass",
    "time + mass",
    "age",
    "cohort",
    "cohort:time",
    "age + time",
    "time + time:mass",
]
BY_STATE = ["1", "stratum", "time", "stratum + time", "stratum:time", "stratum:sex"]
MOVES = ["1", "-1 + stratum:tostratum", "-1 + stratum:tostratum:time", "time"]


@dataclass
class Animal:
    states: np.ndarray  # per occasion; -1 where it was not caught
    sex: str
    mass: float
    lost: bool = False
    recovered: int = -1

    @property
    def first(self):
        return int(np.flatnonzero(self.states >= 0)[0])

    @property
    def last(self):
        return int(np.flatnonzero(self.states >= 0)[-1])


@dataclass
class RandomStudy:
    family: str
    formulas: dict
    intervals: list
    n_states: int = 1
    options: dict = field(default_factory=dict)
    skipped: int = -1  # an occasion without fieldwork
    skipped_by_dots: bool = True  # or by fixing p
    animals: list = field(default_factory=list)

    @property
    def n_occasions(self):
        return len(self.intervals) + 1

    @property
    def elapsed(self):
        return np.r_[0, np.cumsum(self.intervals)]

    @property
    def sexes(self):
        return sorted({animal.sex for animal in self.animals})

    @property
    def sessions(self):
        starts = np.flatnonzero(self.intervals) + 1 if self.family == "RobustDesign" else []
        return np.split(np.arange(self.n_occasions), starts)

    @property
    def removes(self):
        """Every capture that the model describes, before the last occasion, was a loss."""
        after = 0 if self.family == "POPAN" else 1
        fates = [
            animal.lost and t == animal.last
            for animal in self.animals
            for t in np.flatnonzero(animal.states >= 0)[after:]
            if t < self.n_occasions - 1
        ]
        return bool(fates) and all(fates)

    @property
    def formula(self):
        statements = [f"{name} ~ {terms}" for name, terms in self.formulas.items()]
        if self.skipped >= 0 and not self.skipped_by_dots:
            statements.append(f"p[occasion == {self.skipped + 1}] = 0")
        return ", ".join(statements)

    def data(self, unit=1.0, names="ABC", order=slice(None)):
        rows = [
            (self.history(a, names), -1 if a.lost else 1, a.sex, unit * (30 + 4 * a.mass))
            for a in self.animals
        ]
        table = pd.DataFrame(rows, columns=["ch", "freq", "sex", "mass"]).iloc[order]
        if self.family == "Recovery":
            return mp.read(table, groups=["sex"], live_dead=True)
        return mp.read(table, groups=["sex"], intervals=self.intervals)

    def history(self, animal, names):
        marks = ["0" if s < 0 else names[s] if self.n_states > 1 else "1" for s in animal.states]
        if self.skipped >= 0 and self.skipped_by_dots:
            marks[self.skipped] = "."
        if self.family == "Recovery":
            marks = [mark + "01"[t == animal.recovered] for t, mark in enumerate(marks)]
        return "".join(marks)

    def fit(self, restarts=None, **how_written):
        model = getattr(mp, self.family)(self.formula, self.data(**how_written), **self.options)
        return model.fit(restarts=restarts)

    def special_case(self, random):
        """The model with one parameter's formula cut down."""
        name = random.choice(list(self.formulas))
        terms = self.formulas[name].split(" + ")
        simpler = "1" if len(terms) == 1 or terms[0] == "-1" else random.choice(terms)
        return replace(self, formulas=self.formulas | {name: str(simpler)})


def random_study(seed):
    random = np.random.default_rng(seed)
    study = FAMILIES[seed % len(FAMILIES)](random)
    while not is_usable(study):
        study.animals = [draw_animal(study, random) for _ in range(random.choice([10, 25, 80]))]
        study.animals = [animal for animal in study.animals if (animal.states >= 0).any()]
    return study


def is_usable(study):
    released = [a for a in study.animals if a.first < study.n_occasions - 1 and not a.lost]
    states = {state for animal in study.animals for state in animal.states if state >= 0}
    return len({a.sex for a in released}) == 2 and len(states) == study.n_states


def draw_animal(study, random):
    is_marked = study.family in ("CJS", "ArnasonSchwarz", "Recovery")
    has_recaptures = "p" in study.formulas
    entry = random.integers(study.n_occasions) if study.family != "Closed" else 0
    entry = (
        next(occasions[0] for occasions in study.sessions if entry in occasions)
        if study.family == "RobustDesign"
        else entry
    )
    entry += is_marked and entry == study.skipped
    animal = Animal(
        np.full(study.n_occasions, -1), random.choice(["F", "M"]), random.integers(-8, 9) / 8
    )
    for t in range(entry, study.n_occasions):
        is_caught = has_recaptures and t != study.skipped and random.random() < 0.45
        if is_caught or (is_marked and t == entry):
            animal.states[t] = random.integers(study.n_states)
            if study.family in ("CJS", "ArnasonSchwarz", "POPAN") and random.random() < 0.05:
                animal.lost = True
                break
        time_passes = study.family != "Closed" and [*study.intervals, 1][t] > 0
        if time_passes and random.random() < 0.3:
            animal.recovered = t if study.family == "Recovery" and random.random() < 0.5 else -1
            break
    return animal


def pick(random, **choices):
    return {name: str(random.choice(terms)) for name, terms in choices.items()}


def open_design(random, most):
    size = random.integers(2, most)
    intervals = random.choice([0.5, 1, 2], size) if random.random() < 0.3 else np.ones(size)
    skipped = random.integers(1, size) if random.random() < 0.25 else -1
    return {
        "intervals": list(intervals),
        "skipped": skipped,
        "skipped_by_dots": random.random() < 0.5,
    }


def cjs(random):
    captures = [*MARKED, "seen_before", "time + seen_before", "(1 | id)", "time + (1 | id)"]
    return RandomStudy("CJS", pick(random, phi=MARKED, p=captures), **open_design(random, 6))


def multistate(random):
    formulas = pick(random, phi=[*BY_STATE, "stratum + mass"], p=BY_STATE, psi=MOVES)
    size = random.choice([2, 2, 3])
    return RandomStudy("ArnasonSchwarz", formulas, n_states=size, **open_design(random, 7 - size))


def popan(random):
    births = {"pent": ["1", "time", "sex:time", "Time"], "N": ["1", "sex"]}
    if random.random() < 0.7:
        return RandomStudy(
            "POPAN", pick(random, phi=OPEN, p=OPEN, **births), **open_design(random, 5)
        )
    formulas = pick(random, phi=BY_STATE, p=BY_STATE, psi=MOVES, pi=["1", "sex"], **births)
    return RandomStudy("POPAN", formulas, n_states=2, **open_design(random, 4))


def closed(random):
    options = {"conditional": bool(random.random() < 0.5)}
    captures = [*OPEN, "c", "time + c", *["mass", "time + mass"] * options["conditional"]]
    formulas = pick(random, p=captures)
    if random.random() < 0.3:
        options["mixtures"] = 2
        formulas = pick(
            random, pi=["1", "sex"], p=["mixture", "mixture + time", "mixture:time", "mixture + c"]
        )
    elif random.random() < 0.3:
        formulas = pick(random, p=OPEN, c=OPEN)
    if not options["conditional"]:
        formulas |= pick(random, f0=["1", "sex"])
    size = random.integers(1 + ("c" in formulas), 5)
    skipped = random.integers(size + 1) if size > 2 and random.random() < 0.2 else -1
    return RandomStudy("Closed", formulas, [1] * size, options=options, skipped=skipped)


def robust(random):
    options = {"conditional": bool(random.random() < 0.5)}
    between = ["1", "time", "sex"]
    captures = ["1", "session", "session:time", "session + c", "sex + session"]
    formulas = pick(random, phi=between, GammaDoublePrime=between, p=captures)
    if random.random() < 0.5:
        formulas |= pick(random, GammaPrime=between)
    if not options["conditional"]:
        formulas |= pick(random, f0=["1", "session", "sex:session"])
    sizes = random.integers(2, 4, random.integers(3, 5))
    intervals = [gap for size in sizes for gap in [0] * (size - 1) + [random.choice([1, 1, 2])]]
    return RandomStudy("RobustDesign", formulas, intervals[:-1], options=options)


def recovery(random):
    terms = ["1", "time", "sex", "sex:time", "age", "age + time", "mass"]
    names = [("phi", "r"), ("phi", "f"), ("phi", "p", "r", "F")][random.integers(3)]
    formulas = pick(random, **dict.fromkeys(names, terms))
    return RandomStudy("Recovery", formulas, [1] * random.integers(2, 4))


FAMILIES = (cjs, multistate, popan, closed, robust, recovery)
