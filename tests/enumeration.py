"""The number of parameters, from listing every history that a study could have produced.

It shares no code with markpy. Each value is a complex array, whose imaginary parts are its
derivatives by all the coefficients (the complex-step rule), so they are exact to rounding.
"""

import itertools

import numpy as np

STEP, MOST_COLUMNS = 1e-30, 150
NUMERIC = {"mass", "Time", "seen_before", "c"}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class Coefficients:
    """Each term has a random coefficient for every combination of its factors' levels."""

    def __init__(self, formulas, seed):
        self.formulas, self.columns = formulas, {}
        self.values = np.random.default_rng(seed).uniform(-0.7, 0.7, MOST_COLUMNS)

    def coefficient(self, *key):
        at = self.columns.setdefault(key, len(self.columns))
        return self.values[at] + 1j * STEP * (np.arange(MOST_COLUMNS) == at)

    def predictor(self, name, **cell):
        terms = self.formulas[name].split(" + ")
        total = 0 if "-1" in terms else self.coefficient(name)
        for term in (term for term in terms if term not in ("1", "-1")):
            if term == "(1 | id)":
                total = total + cell["node"] * (1.2 + self.coefficient(name, term))
                continue
            levels = [cell[part] for part in term.split(":") if part not in NUMERIC]
            slope = np.prod([cell[part] for part in term.split(":") if part in NUMERIC])
            total = total + slope * self.coefficient(name, term, *levels)
        return total

    def chance(self, name, **cell):
        return 1 / (1 + np.exp(-self.predictor(name, **cell)))

    def shares(self, name, cells, reference):
        odds = [
            np.ones(MOST_COLUMNS) if at == reference else np.exp(self.predictor(name, **cell))
            for at, cell in enumerate(cells)
        ]
        return np.array(odds) / np.sum(odds, axis=0)


def count_parameters(study):
    ranks = []
    for seed in range(2):
        numbers = EXPECTED[study.family](study, Coefficients(study.formulas, seed))
        rows = np.array([n.imag / STEP / n.real for n in numbers if n.real[0] != 0])
        singular = np.linalg.svd(rows, compute_uv=False)
        ranks.append(int((singular > 1e-11 * max(singular[0], 1)).sum()))
    return max(ranks)


def one():
    return np.ones(MOST_COLUMNS, complex)


def releases(study):
    """The distinct animals that were put back at least once: covariates, occasion and state."""
    uses_mass = any("mass" in terms for terms in study.formulas.values())
    return {
        (animal.sex, animal.mass * uses_mass, animal.first, animal.states[animal.first])
        for animal in study.animals
        if not (animal.lost and animal.first == animal.last)
    }


def cell_at(study, t, sex, mass=0.0, first=0, **others):
    age = round(study.elapsed[t] - study.elapsed[first], 6)
    clock = {"time": t, "Time": study.elapsed[t] / 4, "age": age, "cohort": first}
    return {"sex": sex, "mass": mass, **clock, **others}


def open_futures(study, beta, animal, alive, t, arriving=None, nodes=(0.0,)):
    """The chance of each history from occasion t on, the one without a capture first.

    `alive` is (nodes, states, columns). `arriving[t]` joins those that have not yet been seen.
    """
    states = range(study.n_states)

    def table(name, t, **cell):
        return np.array(
            [
                [
                    beta.chance(name, **cell_at(study, t, *animal, stratum=s, node=node, **cell))
                    for s in states
                ]
                for node in nodes
            ]
        )

    def moves(t):
        if study.n_states == 1:
            return np.ones((1, 1, 1))
        cells = [
            [cell_at(study, t, *animal, stratum=a, tostratum=b) for b in states] for a in states
        ]
        return np.array([beta.shares("psi", cells[a], a) for a in states])

    intervals = range(t, study.n_occasions - 1)
    phi = {u: table("phi", u) ** study.intervals[u] for u in intervals}
    psi = {u: moves(u) for u in intervals}
    p = {
        (u, flag): table("p", u, seen_before=flag) * (u != study.skipped)
        for u in range(t + (arriving is None), study.n_occasions)
        for flag in (0, 1)
    }

    def look(alive, dead, t, seen, waiting):
        alive = alive + arriving[t] if waiting else alive
        yield from go_on(alive * (1 - p[t, seen]), dead, t, 0, waiting)
        for state in states if t != study.skipped else ():
            caught = alive * p[t, seen] * (np.arange(study.n_states) == state)[:, None]
            if study.removes:
                yield caught.sum(axis=(0, 1))
            else:
                yield from go_on(caught, 0, t, 1, False)

    def go_on(alive, dead, t, seen, waiting):
        if t == study.n_occasions - 1:
            yield alive.sum(axis=(0, 1)) + dead
            return
        dead = dead + (alive * (1 - phi[t])).sum(axis=(0, 1))
        moved = ((alive * phi[t])[:, :, None] * psi[t]).sum(axis=1)
        yield from look(moved, dead, t + 1, seen, waiting)

    return go_on(alive, 0, t, 1, False) if arriving is None else look(alive, 0, t, 0, True)


def marked(study, beta):
    varies = any("id" in terms for terms in study.formulas.values())
    nodes, weights = (NODES, WEIGHTS / WEIGHTS.sum()) if varies else ((0.0,), np.ones(1))
    for sex, mass, first, state in releases(study):
        alive = np.multiply.outer(np.outer(weights, np.arange(study.n_states) == state), one())
        yield from open_futures(study, beta, (sex, mass, first), alive, first, nodes=nodes)


def size_of(study, beta, name, sex, occasions, **cell):
    seen = sum(a.sex == sex and any(a.states[t] >= 0 for t in occasions) for a in study.animals)
    return seen + np.exp(beta.predictor(name, sex=sex, **cell))


def with_births(study, beta):
    occasions, states = range(study.n_occasions), range(study.n_states)
    for sex in study.sexes:
        pent = beta.shares("pent", [cell_at(study, t, sex) for t in occasions], 0)
        pi = beta.shares("pi", [{"sex": sex, "stratum": s} for s in states], 0)
        size = size_of(study, beta, "N", sex, occasions)
        arriving = [(share * pi)[None] for share in pent]
        futures = open_futures(study, beta, (sex,), 0 * arriving[0], 0, arriving)
        yield from (size * chance for chance in list(futures)[1:])


def closed_chances(study, beta, occasions, sex, mass, **cell):
    """Of every history within a session, the one without a capture first."""
    classes = range(study.options.get("mixtures", 1))
    shares = beta.shares("pi", [{"sex": sex, "mixture": k} for k in classes], classes[-1])
    by_class = []
    for mixture in classes:
        chances, caught = [one()], [False]
        for at, t in enumerate(occasions):
            here = {
                "sex": sex,
                "mass": mass,
                "mixture": mixture,
                "time": at,
                "Time": at / 4,
                **cell,
            }
            first = beta.chance("p", c=0, **here) * (t != study.skipped)
            again = beta.chance("c" if "c" in study.formulas else "p", c=1, **here)
            again = again * (t != study.skipped)
            pairs = [
                (chance, again if seen else first)
                for chance, seen in zip(chances, caught, strict=True)
            ]
            chances = [chance * (1 - p) for chance, p in pairs] + [
                chance * p for chance, p in pairs
            ]
            caught += [True] * len(caught)
        by_class.append(chances)
    return list((shares[:, None] * np.array(by_class)).sum(axis=0))


def within_sessions(study, beta):
    uses_mass = any("mass" in terms for terms in study.formulas.values())
    for session, occasions in enumerate(study.sessions):
        if study.options["conditional"]:
            animals = [a for a in study.animals if a.first <= occasions[-1]]
            for sex, mass in {(a.sex, a.mass * uses_mass) for a in animals}:
                missed, *seen = closed_chances(study, beta, occasions, sex, mass, session=session)
                yield from (chance / (1 - missed) for chance in seen)
        else:
            for sex in study.sexes:
                _, *seen = closed_chances(study, beta, occasions, sex, 0.0, session=session)
                size = size_of(study, beta, "f0", sex, occasions, session=session)
                yield from (size * chance for chance in seen)


def robust(study, beta):
    """Kendall's product: the sessions' own histories, and those between sessions."""
    yield from within_sessions(study, beta)
    last = len(study.sessions) - 1
    session_of = {t: at for at, occasions in enumerate(study.sessions) for t in occasions}
    cohorts = set(itertools.product(study.sexes, [0.0], range(last)))
    if study.options["conditional"]:
        uses_mass = any("mass" in terms for terms in study.formulas.values())
        cohorts = {(a.sex, a.mass * uses_mass, session_of[a.first]) for a in study.animals}

    def futures(sex, mass, here, away, dead, at):
        if at == last:
            yield here + away + dead
            return
        cell = {"sex": sex, "mass": mass, "time": at}
        phi = beta.chance("phi", **cell) ** study.intervals[study.sessions[at][-1]]
        leaves = beta.chance("GammaDoublePrime", **cell)
        stays = beta.chance("GammaPrime", **cell) if "GammaPrime" in study.formulas else leaves
        gone = phi * (here * leaves + away * stays)
        there, dead = phi * (here + away) - gone, dead + (1 - phi) * (here + away)
        missed = closed_chances(study, beta, study.sessions[at + 1], sex, mass, session=at + 1)[0]
        yield from futures(sex, mass, there * missed, gone, dead, at + 1)
        yield from futures(sex, mass, there * (1 - missed), 0, 0, at + 1)

    for sex, mass, first in cohorts:
        yield from futures(sex, mass, one(), 0, 0, first)


def recovered(study, beta):
    def futures(animal, inside, outside, dead, t):
        if t == study.n_occasions:
            yield inside + outside + dead
            return
        cell = cell_at(study, t, *animal)
        phi, alive = beta.chance("phi", **cell), inside + outside
        if "f" in study.formulas:
            found = 1 / (1 + np.exp(4 - beta.predictor("f", **cell)))  # so that phi + f < 1
        else:
            found = (1 - phi) * beta.chance("r", **cell)
        yield alive * found
        dead = dead + alive * (1 - phi - found)
        if "p" not in study.formulas or t == study.n_occasions - 1:
            yield from futures(animal, phi * inside, phi * outside, dead, t + 1)
            return
        stayed = phi * inside * beta.chance("F", **cell)
        p = beta.chance("p", **cell_at(study, t + 1, *animal))
        yield from futures(animal, stayed * (1 - p), phi * alive - stayed, dead, t + 1)
        yield from futures(animal, stayed * p, 0, 0, t + 1)

    for sex, mass, first, _ in releases(study):
        yield from futures((sex, mass, first), one(), 0, 0, first)


EXPECTED = {
    "CJS": marked,
    "ArnasonSchwarz": marked,
    "POPAN": with_births,
    "Closed": within_sessions,
    "RobustDesign": robust,
    "Recovery": recovered,
}
