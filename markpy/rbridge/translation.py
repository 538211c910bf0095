"""A model as RMark calls. One script serves both as a file and for the live cross-check."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from markpy.arrays import distinct_rows
from markpy.data.names import BUILT_IN
from markpy.data.readers.fates import NEST_COLUMNS, nest_columns
from markpy.data.study import NESTS, Study
from markpy.formula.designs.coding import Part, product
from markpy.formula.designs.design import Design
from markpy.formula.designs.variables import Scope, group_factor
from markpy.formula.parameter import TIME
from markpy.language.levels import as_number, label
from markpy.language.nodes import Node
from markpy.language.values import ColumnSet, Factor, from_pandas, raw
from markpy.models.compiled import Compiled
from markpy.rbridge import syntax
from markpy.rbridge.cells import CellList, refuse, refuse_extensions
from markpy.rbridge.rmark_limits import STATE_LETTERS, is_individual, lacking, own_atoms
from markpy.rbridge.rmark_models import RMarkModel

_TAKEN = {
    *BUILT_IN,
    *NEST_COLUMNS,
    "ch",
    "freq",
    "Freq",
    "AgeDay1",
    "NestAge",
    "fix",
    "occ",
    "cells",
    "if",
    "in",
    "for",
    "else",
    "next",
    "pi",
}


@dataclass
class Translation:
    """Factors become groups, and each product of individual covariates becomes one covariate."""

    model: Compiled
    covariates: dict[str, np.ndarray] = field(default_factory=dict)  # (records, 1 or occasions)
    precomputed: set[str] = field(default_factory=set)  # the parameters that needed it

    def __post_init__(self) -> None:
        self.study, self.target = self.model.study, RMarkModel.of(self.model)
        refuse_extensions(self.model)
        refuse(self.model, "RMark", lacking(self.model))
        intervals = self.study.intervals
        self.intervals = np.ones_like(intervals) if self.target.is_closed else intervals
        self.groups = _groups(self.study, self.model.blocks.designs)
        codes = [factor.codes for factor in self.groups.values()]
        self.examples, self.group_of = distinct_rows(codes[::-1], self.study.n_records)
        self.group_names = dict(zip(self.groups, _names(list(self.groups), "g"), strict=True))
        self.states = syntax.safe_names(self.study.states, "", "[A-Za-z1-9]")
        if self.states != list(self.study.states):
            self.states = list(STATE_LETTERS[: len(self.states)])
        begin = as_number(self.study.times[0])
        self.begin = begin if begin is not None and 0 <= begin < 1e4 else 1.0
        if self.study.fates == NESTS:
            self.begin = 1.0
        designs = self.model.blocks.designs
        self._parameters = [self._parameter(d, n) for d in designs for n in self.target.called(d)]
        varies = any(table.shape[1] > 1 for table in self.covariates.values())
        lack = "time-varying covariates in a robust design"
        refuse(self.model, "this bridge", {lack: varies and self.target.has_sessions})

    def histories(self) -> np.ndarray:
        return replace(self.study, states=tuple(self.states)).histories()

    def script(self) -> str:
        """It leaves `processed`, `ddl` and `parameters`, ready for RMark::mark."""
        return f"{self.data_script()}\n{self.model_script()}"

    def model_script(self) -> str:
        design = f"ddl <- RMark::make.design.data(processed, parameters = list({self._layouts()}))"
        named = [f"# {syntax.text(definition)}" for definition in self.model.definitions]
        return "\n".join([design, "parameters <- list()", *named, *self._parameters])

    def data_script(self) -> str:
        study = self.study
        signed = np.where(study.lost, -study.freq, study.freq)
        are_nests = study.fates == NESTS
        columns = nest_columns(study) if are_nests else {"ch": self.histories()}
        listed = ", ".join(f"{name} = {syntax.vector(values)}" for name, values in columns.items())
        lines = [
            f"animals <- data.frame({listed}, stringsAsFactors = FALSE)",
            f"animals${'Freq' if are_nests else 'freq'} <- {syntax.vector(signed)}",
            f"intervals <- {syntax.vector(self.intervals)}",
            f"times <- {syntax.number(self.begin)} + c(0, cumsum(intervals))",
        ]
        for name, factor in self.groups.items():
            levels = syntax.safe_names(factor.levels, "L")
            lines.append(f"animals${self.group_names[name]} <- {syntax.column(factor, levels)}")
        for name, table in self.covariates.items():
            for at, values in enumerate(table.T[: len(study.times) - self.target.lag], 1):
                suffix = f", times[{at + self.target.lag}]" if table.shape[1] > 1 else ""
                lines.append(f'animals[[paste0("{name}"{suffix})]] <- {syntax.vector(values)}')
        options = [f'model = "{self.target.name}"', "begin.time = times[1]", *self.target.options]
        if not self.target.is_closed:  # for nests, RMark wants one interval too many
            options.append(f"time.intervals = {'c(intervals, 1)' if are_nests else 'intervals'}")
        if self.groups:
            options.append(f"groups = {syntax.vector(self.group_names.values())}")
        if "initial age" in self.groups:
            ages = syntax.vector(self.groups["initial age"].levels)
            options.append(f"age.var = {len(self.groups)}, initial.ages = {ages}")
        if "psi" in self.model.blocks:
            options.append(f"strata.labels = {syntax.vector(self.states)}")
        kept = "animals" if are_nests else "animals[animals$freq != 0, ]"
        call = f"RMark::process.data({kept}, {', '.join(options)})"
        return "\n".join([*lines, f"processed <- {call}"])

    def _layouts(self) -> str:
        layouts = []
        for design in self.model.blocks.designs:
            name, options = design.parameter.name, []
            if self.target.by_cohort and not design.cells.by_cohort:  # far fewer rows
                options.append('pim.type = "time"')
            if name == "psi" and design.parameter.reference is not None:
                references = design.parameter.reference.reshape(len(self.states), -1).argmax(axis=1)
                options.append(
                    f"subtract.stratum = {syntax.vector(self.states[at] for at in references)}"
                )
            if options:
                layouts.append(f"{self.target.called(design)[0]} = list({', '.join(options)})")
        return ", ".join(layouts)

    def _parameter(self, design: Design, name: str) -> str:
        places, (owner, *sharers) = self.target.places(design, name), self.target.called(design)
        shared = [n for n in design.variables if not is_individual(design, n)]
        names = dict(zip(shared, _names(shared, "v", keep=BUILT_IN), strict=True))
        render = syntax.Renderer(design, names)
        lines = [
            f"\n# {syntax.text(design.submodel)}",
            f"d <- ddl${name}",
            f"occasion <- {places['occasion']}",
            "cells <- data.frame(row.names = seq_len(nrow(d)))",
            *(f"cells${names[n]} <- {self._variable(design, n, places)}" for n in shared),
        ]
        formula = self._formula(design, render, lines)
        lines += ["d$fix <- NA"] if design.submodel.fixes else []
        for fix in design.submodel.fixes:
            picked = f"which(rep_len(with(cells, {render.condition(fix.conditions)}), nrow(d)))"
            lines.append(f"d$fix[{picked}] <- {syntax.number(fix.value)}")
        link = f', link = "{design.submodel.link}"' if design.submodel.link else ""
        lines.append(f"ddl${name} <- d")
        if name == owner:
            share = ", share = TRUE" if sharers else ""
            lines.append(f"parameters${name} <- list(formula = {formula}{link}{share})")
        return "\n".join(lines)

    def _variable(self, design: Design, name: str, given: dict[str, str]) -> str:
        """A shared variable in the user's own levels, for each row of RMark's design data."""
        variable, study = design.variables[name], self.study
        if name in ("Time", "Age", "Cohort", "age") and self.target.by_cohort:
            return f"d${name}"
        if name == "cohort":
            return (
                f"factor(d$occ.cohort, seq_along(times), {syntax.vector(map(label, study.times))})"
            )
        column = study.column_named.get(name, name)
        if column in study.by_group:
            table = variable.read(self.examples, study.first[self.examples])
            group = "as.integer(d$group)" if self.groups else "1"
            n_times, first = raw(table).shape[TIME], int(design.cells.occasions.flat[0])
            return f"{syntax.column(table)}[({group} - 1) * {n_times} + occasion - {first}]"
        if variable.scope is Scope.CLASS:
            levels = syntax.column(_levels(self.groups[column]))
            return f"{levels}[as.integer(d${self.group_names[column]})]"
        table = variable.read(np.array([0]), np.array([0]))
        first = int(design.cells.occasions.flat[0])
        places = [f"occasion - {first}", *(given.get(a.name, "1") for a in design.parameter.axes)]
        index, stride = ["1"], 1
        for place, size in reversed(list(zip(places, raw(table).shape[TIME:], strict=True))):
            index += [f"({place} - 1) * {stride}"] if size > 1 else []
            stride *= size
        return f"{syntax.column(table)}[rep_len({' + '.join(index)}, nrow(d))]"

    def _formula(self, design: Design, render: syntax.Renderer, lines: list[str]) -> str:
        """Adds the lines that make its columns. RMark reads column names back as code, and sets
        individual covariates to 1 inside functions, so its formula holds plain names alone."""
        own = own_atoms(design)
        atoms = design.evaluate(design.terms.atoms, render.frame)
        plain = not any(isinstance(atom, ColumnSet) for atom in atoms.values())
        plain &= not any(isinstance(atoms[node], Factor) for node in own)
        spelt: dict[Node, str] = {}
        for at, node in enumerate([node for node in atoms if node not in own], 1):
            spelt[node] = render(node) if node.kind == "name" else f"term{at}"
            if node.kind == "named" and self._can_name_a_column(node.value):
                spelt[node] = node.value
            spelt[node] += "_" if spelt[node] in _RMARK_NEEDS else ""
            values = f"with(cells, {render(node)})"
            if isinstance(atom := atoms[node], Factor):
                levels = f"{values}, {syntax.vector(map(label, atom.levels))}"
                if not atom.is_logical and (node.kind != "name" or node.value == "age"):
                    levels = (
                        f"as.integer(factor({values})), 1:{len(atom.levels)}"  # R's labels differ
                    )
                values = f"factor({levels}, {syntax.vector(syntax.safe_names(atom.levels, 'L'))})"
                plain &= len(atom.levels) > 1
            lines.append(f"d${spelt[node]} <- {values}")
        if plain and all(len(set(term) & set(own)) <= 1 for term in design.terms.terms):
            return render.terms(spelt | {n: self._covariate(design, ((n, 0),)) for n in own})
        terms = ["-1"]
        for at, column in enumerate(design.columns, 1):
            factors = [_part(spelt[n], atoms[n], k) for n, k in column.parts if n not in own]
            lines.append(f"d$column{at} <- as.numeric({' * '.join(factors) or 1})")
            parts = tuple(part for part in column.parts if part[0] in own)
            terms.append(f"column{at}" + (f":{self._covariate(design, parts)}" if parts else ""))
        lines.append("for (name in grep('^column', names(d))) d[[name]][is.na(d[[name]])] <- 0")
        return f"~ {' + '.join(terms)}"

    def _covariate(self, design: Design, parts: tuple[Part, ...]) -> str:
        nodes, everyone = [node for node, _ in parts], np.arange(self.study.n_records)
        cells = CellList.of(design, everyone)
        cells = cells.take(np.arange(len(everyone) * design.cells.occasions.size))
        values = product(parts, design.evaluate(nodes, cells.frame())).reshape(-1, len(everyone)).T
        tables = design.cells.record_frame(design.names_in(nodes), everyone[:1])
        if all(raw(table).size == 1 for table in tables.values()):
            table = values[:, :1]
        else:
            table = np.zeros(self.study.codes.shape)
            table[:, design.cells.occasions.ravel()] = values
        table = np.where(np.isfinite(table), table, 0.0)  # missing only where it is never read
        is_plain = len(nodes) == 1 and nodes[0].kind == "name" and table.shape[1] == 1
        if not is_plain:
            self.precomputed.add(design.parameter.name)
        for name, known in self.covariates.items():
            if np.array_equal(known, table):
                return name
        has_name = len(nodes) == 1 and nodes[0].kind == "named" and table.shape[1] == 1
        name = nodes[0].value if is_plain or has_name else ""
        if not self._can_name_a_covariate(name):
            name = f"x{len(self.covariates) + 1}x"
        self.covariates[name] = table
        return name

    def _can_name_a_column(self, name: str) -> bool:
        """Design data stay in R, so a name there may be longer than MARK allows."""
        taken = (*self.group_names.values(), *self.covariates)
        return _is_safe(name, most=60) and not name.startswith(taken)

    def _can_name_a_covariate(self, name: str) -> bool:
        """RMark would take a dummy column, such as sexM or toB, for a covariate of that name."""
        designs = self.model.blocks.designs
        factors = {name for d in designs for name in d.variables if not is_individual(d, name)}
        factors |= {n.value for d in designs for n in d.named.values() if n not in own_atoms(d)}
        prefixes = (*factors, *self.group_names.values())
        is_free = name not in self.covariates and not name.startswith(prefixes)
        return is_free and _names([name], "") == [name]


_RMARK_NEEDS = {"time", "age", "cohort", "group", "session", "mixture", "c", "GammaPrime"}
_RMARK_NEEDS |= {"stratum", "tostratum"}


def _part(name: str, atom: object, at: int) -> str:
    if isinstance(atom, Factor):
        return f"(as.integer(d${name}) == {at + 1})"
    return f"d${name}[, {at + 1}]" if isinstance(atom, ColumnSet) else f"d${name}"


def _levels(factor: Factor) -> Factor:
    return Factor(np.arange(len(factor.levels)), factor.levels)


def _names(names: list[str], stem: str, keep: frozenset[str] = frozenset()) -> list[str]:
    """MARK takes ten characters, and RMark adds times and levels to the end of a name."""
    kept = [name in keep or _is_safe(name, most=10) for name in names]
    return [name if kept[at] else f"{stem}{at + 1}" for at, name in enumerate(names)]


def _is_safe(name: str, most: int) -> bool:
    reserved = "term|column|(to.|TRUE|FALSE|NULL|NA|NaN|Inf|while|break|repeat|function)$"
    is_free = name not in _TAKEN and not re.match(reserved, name)
    return is_free and len(name) <= most and bool(re.fullmatch("[A-Za-z][A-Za-z_]+", name))


def _groups(study: Study, designs: list[Design]) -> dict[str, Factor]:
    used = [n for d in designs for n, v in d.variables.items() if v.scope is Scope.CLASS]
    columns = [*study.groups, *(study.column_named.get(name, "") for name in used)]
    groups = {n: from_pandas(study.covariates[n]) for n in columns if n in study.covariates}
    factors = {name: factor for name, factor in groups.items() if isinstance(factor, Factor)}
    if "group" in used:
        factors["group"] = group_factor(study)
    if {"age", "Age"} & set(used) and study.initial_age.any():
        ages, codes = np.unique(study.initial_age, return_inverse=True)
        factors["initial age"] = Factor(codes, tuple(ages.tolist()))
    return {name: f.recoded(f.levels_at(np.array(True))) for name, f in factors.items()}
