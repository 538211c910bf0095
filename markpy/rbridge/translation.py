"""A model as RMark calls. One script serves both as a file and for the live cross-check."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from markpy.arrays import distinct_rows
from markpy.data.names import BUILT_IN
from markpy.data.readers.fates import nest_columns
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
from markpy.rbridge.rmark_limits import individual_atoms, is_individual, lacking
from markpy.rbridge.rmark_models import RMarkModel
from markpy.rbridge.rmark_names import DESIGN_COLUMNS, STATE_LETTERS, is_safe, renamed


class Translation:
    """Factors become groups, and each product of individual covariates becomes one covariate."""

    def __init__(self, model: Compiled) -> None:
        self.model, self.study, self.target = model, model.study, RMarkModel.of(model)
        # Translating the parameters fills these two.
        self.covariates: dict[str, np.ndarray] = {}  # (records, 1 or occasions)
        self.precomputed: set[str] = set()  # the parameters with a covariate that markpy worked out
        refuse_extensions(self.model)
        refuse(self.model, "RMark", lacking(self.model))
        intervals = self.study.intervals
        self.intervals = np.ones_like(intervals) if self.target.is_closed else intervals
        self.groups = _groups(self.study, self.model.blocks.designs)
        codes = [factor.codes for factor in self.groups.values()]
        self.examples, self.group_of = distinct_rows(codes[::-1], self.study.n_records)
        self.group_names = renamed(list(self.groups), "g")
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
        """The R code that gives one of RMark's parameters its design data and its formula."""
        places, (owner, *sharers) = self.target.places(design, name), self.target.called(design)
        shared = [n for n in design.variables if not is_individual(design, n)]
        names = renamed(shared, "v", keep=BUILT_IN)
        render = syntax.Renderer(design, names)
        lines = [
            f"\n# {syntax.text(design.submodel)}",
            f"d <- ddl${name}",
            f"occasion <- {places['occasion']}",
            "cells <- data.frame(row.names = seq_len(nrow(d)))",
            *(f"cells${names[n]} <- {self._variable(design, n, places)}" for n in shared),
        ]
        formula, column_lines = self._formula(design, render)
        lines += column_lines
        if design.submodel.fixes:
            lines.append("d$fix <- NA")
        for fix in design.submodel.fixes:
            picked = f"which(rep_len(with(cells, {render.condition(fix.conditions)}), nrow(d)))"
            lines.append(f"d$fix[{picked}] <- {syntax.number(fix.value)}")
        link = f', link = "{design.submodel.link}"' if design.submodel.link else ""
        lines.append(f"ddl${name} <- d")
        if name == owner:
            share = ", share = TRUE" if sharers else ""
            lines.append(f"parameters${name} <- list(formula = {formula}{link}{share})")
        return "\n".join(lines)

    def _variable(self, design: Design, name: str, rmark_places: dict[str, str]) -> str:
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
        # It is the same for every animal: a table by occasion and axes, which R indexes flat.
        table = variable.read(np.array([0]), np.array([0]))
        first = int(design.cells.occasions.flat[0])
        places = [
            f"occasion - {first}",
            *(rmark_places.get(a.name, "1") for a in design.parameter.axes),
        ]
        index, stride = ["1"], 1
        for place, size in reversed(list(zip(places, raw(table).shape[TIME:], strict=True))):
            if size > 1:
                index.append(f"({place} - 1) * {stride}")
            stride *= size
        return f"{syntax.column(table)}[rep_len({' + '.join(index)}, nrow(d))]"

    def _formula(self, design: Design, render: syntax.Renderer) -> tuple[str, list[str]]:
        """RMark's formula, and the lines that make its columns.

        RMark reads column names back as code, and sets individual covariates to 1 inside
        functions, so its formula holds plain names alone.
        """
        individual = individual_atoms(design)
        atoms = design.evaluate(design.terms.atoms, render.frame)
        shared = [node for node in atoms if node not in individual]
        names = {node: self._column_name(node, render, at) for at, node in enumerate(shared, 1)}
        lines = [f"d${names[node]} <- {_values(node, atoms[node], render)}" for node in shared]
        if _rmark_can_expand(design, atoms, individual):
            names |= {node: self._covariate(design, ((node, 0),)) for node in individual}
            return render.terms(names), lines
        terms = ["-1"]
        for at, column in enumerate(design.columns, 1):
            factors = [_part(names[n], atoms[n], k) for n, k in column.parts if n in shared]
            lines.append(f"d$column{at} <- as.numeric({' * '.join(factors) or 1})")
            parts = tuple(part for part in column.parts if part[0] in individual)
            terms.append(f"column{at}" + (f":{self._covariate(design, parts)}" if parts else ""))
        lines.append("for (name in grep('^column', names(d))) d[[name]][is.na(d[[name]])] <- 0")
        return f"~ {' + '.join(terms)}", lines

    def _column_name(self, node: Node, render: syntax.Renderer, number: int) -> str:
        if node.kind == "name":
            name = render(node)
        elif node.kind == "named" and self._can_name_a_column(node.value):
            name = node.value
        else:
            name = f"term{number}"
        return f"{name}_" if name in DESIGN_COLUMNS else name

    def _covariate(self, design: Design, parts: tuple[Part, ...]) -> str:
        """The name of the covariate that is the product of these. It is added if it is new."""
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
        return is_safe(name, longest=60) and not name.startswith(taken)

    def _can_name_a_covariate(self, name: str) -> bool:
        """RMark would take a dummy column, such as sexM or toB, for a covariate of that name."""
        designs = self.model.blocks.designs
        factors = {name for d in designs for name in d.variables if not is_individual(d, name)}
        factors |= {
            n.value for d in designs for n in d.named.values() if n not in individual_atoms(d)
        }
        prefixes = (*factors, *self.group_names.values())
        is_free = name not in self.covariates and not name.startswith(prefixes)
        return is_free and is_safe(name)


def _values(node: Node, atom: object, render: syntax.Renderer) -> str:
    """R's expression for an atom that all animals share. A factor keeps markpy's levels."""
    values = f"with(cells, {render(node)})"
    if not isinstance(atom, Factor):
        return values
    labels = syntax.vector(syntax.safe_names(atom.levels, "L"))
    if atom.is_logical or (node.kind == "name" and node.value != "age"):
        return f"factor({values}, {syntax.vector(map(label, atom.levels))}, {labels})"
    # R labels these levels otherwise, so they are matched by their order.
    return f"factor(as.integer(factor({values})), 1:{len(atom.levels)}, {labels})"


def _rmark_can_expand(design: Design, atoms: Mapping[Node, object], individual: list[Node]) -> bool:
    """Whether RMark makes markpy's columns from the terms. If not, each column is spelt out."""
    for node, atom in atoms.items():
        if isinstance(atom, ColumnSet):
            return False
        if isinstance(atom, Factor) and (node in individual or len(atom.levels) < 2):
            return False
    return all(len(set(term) & set(individual)) <= 1 for term in design.terms.terms)


def _part(name: str, atom: object, at: int) -> str:
    """R's expression for one of an atom's columns."""
    if isinstance(atom, Factor):
        return f"(as.integer(d${name}) == {at + 1})"
    return f"d${name}[, {at + 1}]" if isinstance(atom, ColumnSet) else f"d${name}"


def _levels(factor: Factor) -> Factor:
    return Factor(np.arange(len(factor.levels)), factor.levels)


def _groups(study: Study, designs: list[Design]) -> dict[str, Factor]:
    """RMark's design data know a factor or an initial age only as a group."""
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
