"""The chance of one history under any parts, written out directly and going forward.

It knows the model only by its coefficients' labels. Each integral is a dense fixed rule.
"""

import itertools

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import stats
from scipy.special import expit, softmax

CENTRES = {"mass": 32, "length": 102}


class PlainLife:
    def __init__(self, coefficients, intervals, states, drifting):
        self.coefficients, self.intervals = coefficients, list(intervals)
        self.states, self.drifting = states, drifting

    def has(self, name):
        return any(label.startswith(f"{name}:") for label in self.coefficients)

    def linear(self, name, variables):
        total = 0.0
        for label, coefficient in self.coefficients.items():
            parameter, *factors = label.split(":")
            if parameter == name:
                columns = [self.column(factor, variables) for factor in factors]
                total = total + coefficient * np.prod(np.broadcast_arrays(*columns), axis=0)
        return total

    @staticmethod
    def column(factor, variables):
        if factor == "(Intercept)":
            return 1.0
        if factor in variables:
            return variables[factor]
        levels = [f"{name}{value}" for name, value in variables.items() if isinstance(value, str)]
        return float(factor in levels)

    def classes(self, record):
        """Each set of values that the animal may have for life, with its chance or density."""
        sexes, wings, mixtures, effects = [None], [(None, 1)], [None], [(0, 1)]
        if self.has("distribution(sex)"):
            sexes = [record["sex"]] if isinstance(record["sex"], str) else "FM"
        if self.has("distribution(wing)"):
            blank = [(wing, 2.0) for wing in np.arange(40.0, 106, 2)]
            wings = blank if np.isnan(record["wing"]) else [(record["wing"], 1)]
        if "phi:mixture2" in self.coefficients or "p:mixture2" in self.coefficients:
            mixtures = "12"
        if "p:sd(id)" in self.coefficients:
            nodes, weights = hermegauss(20)
            effects = list(zip(nodes, weights / weights.sum(), strict=True))
        for sex, (wing, width), mixture, (effect, weight) in itertools.product(
            sexes, wings, mixtures, effects
        ):
            fixed, share = {"sex": sex, "wing": wing, "mixture": mixture, "sd(id)": effect}, weight
            if sex:
                male = expit(self.linear("distribution(sex)", {"sex": "M"}))
                share *= male if sex == "M" else 1 - male
            if wing:
                mean, log_variance = (
                    self.linear(name, fixed) for name in ("distribution(wing)", "variance(wing)")
                )
                share *= width * stats.norm.pdf(wing, mean, np.exp(log_variance / 2))
            if mixture:
                first = expit(self.linear("pi(mixture)" if self.has("pi(mixture)") else "pi", {}))
                share *= first if mixture == "1" else 1 - first
            yield fixed, share

    def nodes(self, measured):
        """The covariates' values and weights. A measured one has a single node."""
        rules = [
            self.rule(name) if np.isnan(value) else ([value], [1.0])
            for name, value in zip(self.drifting, measured, strict=True)
        ]
        values = [z.ravel() for z in np.meshgrid(*(rule[0] for rule in rules))]
        weights = np.prod([w.ravel() for w in np.meshgrid(*(rule[1] for rule in rules))], axis=0)
        return dict(zip(self.drifting, values, strict=True)), np.atleast_1d(weights)

    def rule(self, name):
        if self.has("df"):  # z = 12 sinh(u) reaches far into the tails
            u = np.arange(-4.5, 4.5, 0.01)
            return CENTRES[name] + 12 * np.sinh(u), 0.01 * 12 * np.cosh(u)
        reach, spacing = (22, 0.9) if len(self.drifting) > 1 else (40, 0.5)
        z = CENTRES[name] + np.arange(-reach, reach, spacing)
        return z, np.full(len(z), spacing)

    def density(self, kinds, variables, start, end, length):
        """(starts, ends) of a step; or with other `kinds`, of the first value."""
        residuals, density = [], 1.0
        for name in self.drifting:
            suffix = f"({name})" * (len(self.drifting) > 1)
            mean, log_variance = (self.linear(kind + suffix, variables) for kind in kinds[:2])
            sd = np.reshape(np.sqrt(np.exp(log_variance) * length), (-1, 1))
            residuals.append((end[name] - np.reshape(start[name] + mean * length, (-1, 1))) / sd)
            density = density / sd
        if not residuals:
            return np.ones((1, 1))
        if self.has("df") and kinds[0] == "drift":
            return density * stats.t.pdf(residuals[0], np.exp(self.linear("df", variables)))
        exponent = residuals[0] ** 2
        if len(residuals) == 2:
            rho = np.tanh(self.linear(kinds[2], variables))
            exponent = exponent + (residuals[1] - rho * residuals[0]) ** 2 / (1 - rho**2)
            density = density / np.sqrt(1 - rho**2)
        return density * np.exp(-exponent / 2) / (2 * np.pi) ** (len(residuals) / 2)

    def moves(self, state, variables):
        """The chance of each state that a survivor reaches."""
        if self.has("F"):
            stays = expit(self.linear("F", variables)) * (state != "gone")
            return {"1": stays, "gone": 1 - stays}
        odds = {
            to: np.exp(self.linear("psi", variables | {"tostratum": to})) if to != state else 1.0
            for to in self.states
        }
        return {to: each / sum(odds.values()) for to, each in odds.items()}

    def from_entry(self, marks, measured, died, lost, fixed, entry):
        """`died` is the interval in which it was found dead, or -1."""
        enters_unseen, end = self.has("pent"), len(marks.rstrip("0")) - 1 if lost else len(marks)
        z, weights = self.nodes(measured[entry])
        if enters_unseen:
            kinds = ("initial", "initial_variance", "initial_correlation")
            first = weights * self.density(kinds, fixed, dict.fromkeys(z, 0), z, 1)[0]
            odds = [0, self.linear("pi", {})][: len(self.states)]
            alive = {
                state: share * first
                for state, share in zip(self.states, softmax(odds), strict=True)
            }
        else:
            alive = {marks[entry]: weights}
        dead = 0.0
        for t in range(entry, len(marks)):
            if t > entry or enters_unseen:
                for state in alive:
                    p = expit(self.linear("p", fixed | z | {"stratum": state})) * (state != "gone")
                    shown = 1 - p if marks[t] == "0" else p * (marks[t] == state)
                    alive[state] = alive[state] * shown
                dead *= marks[t] == "0"
            if t == end or t == len(self.intervals):
                break
            if not self.intervals[t]:
                continue
            later, weights = self.nodes(measured[min(t + 1, len(marks) - 1)])
            reached, found = {}, 0.0
            for state, chances in alive.items():
                variables = fixed | z | {"stratum": state, "time": str(t + 1)}
                phi = expit(self.linear("phi", variables)) ** self.intervals[t]
                r = expit(self.linear("r", variables)) * self.has("r")
                found += np.sum(chances * (1 - phi) * r)
                dead += np.sum(chances * (1 - phi) * (1 - r)) * (died < 0)
                kinds = ("drift", "variance", "correlation")
                steps = weights * self.density(kinds, variables, z, later, self.intervals[t])
                if t == len(marks) - 1:  # nobody learns where that step leads
                    steps = np.ones((len(steps), 1))
                for to, psi in self.moves(state, variables).items():
                    reached[to] = reached.get(to, 0) + (chances * phi * psi) @ steps
            if t == died:
                return found
            alive, z = reached, later
        return dead + sum(chances.sum() for chances in alive.values())

    def chance(self, record):
        marks, died = record["ch"], -1
        if self.has("r"):
            marks, died = marks[::2], marks[1::2].find("1")
        measured = np.array(
            [[record[f"{name}{t + 1}"] for name in self.drifting] for t in range(len(marks))], float
        )
        if 0 in self.intervals:  # the first two occasions are one session
            measured[:2] = np.fmax(measured[0], measured[1])
        first = len(marks) - len(marks.lstrip("0"))
        entries = {first: 1.0}
        if self.has("pent"):
            starts = [0, *(t + 1 for t, length in enumerate(self.intervals) if length)]
            shares = softmax([0] + [self.linear("pent", {})] * (len(starts) - 1))
            entries = {t: share for t, share in zip(starts, shares, strict=True) if t <= first}
        return sum(
            share * entering * self.from_entry(marks, measured, died, record["freq"] < 0, fixed, t)
            for fixed, share in self.classes(record)
            for t, entering in entries.items()
        )
