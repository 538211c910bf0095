"""The step `select`: works out the options that are expressions, and keeps the rows wanted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from markpy.data.doubts import ALIKE
from markpy.data.readers import dates
from markpy.data.readers.cells import is_blank
from markpy.data.readers.options import Options
from markpy.data.readers.sheet import Sheet
from markpy.errors import MarkpyError
from markpy.language.evaluate import CONSTANTS, Evaluator, check_allowed
from markpy.language.nodes import Node
from markpy.language.parser import parse
from markpy.language.values import Column, ExpressionError, from_pandas, numeric

_EXPRESSIONS = ("subset", "released", "dead", "detected", "initial_age")
_ORDERINGS = ("<", "<=", ">", ">=", "==", "!=")


def selected(sheet: Sheet, options: Options) -> Sheet:
    """An expression becomes a column, named by its own text. It is worked out on all the rows."""
    for option in _EXPRESSIONS:
        text = getattr(options, option)
        if isinstance(text, str) and not sheet.find(text):
            sheet.put(text, pd.Series(_worked_out(sheet, option, text, options)))
        elif not isinstance(text, str | None) and option != "initial_age":
            raise MarkpyError(f"{option} must be a column's name, or an expression in quotes.")
    if options.subset is None:
        return sheet
    name = sheet.require(options.subset, "subset")
    is_unknown = sheet.has(name, is_blank)
    is_kept = sheet.flags(name, "subset", ~is_unknown)
    if not is_kept.any():
        raise MarkpyError(f"subset={options.subset!r} keeps no row of {sheet.origin.source}.")
    note = f"Of {len(sheet):,} rows, {(~is_kept).sum():,} were left out by subset: {name}."
    if is_unknown.any():
        note += f" For {is_unknown.sum():,} of those it is NA, because a value is blank."
    sheet.notes.append(note)
    kept = sheet.take(is_kept)
    if name not in (options.released, options.dead, options.detected):
        del kept.columns[name]
    return kept


def detections(sheet: Sheet, options: Options) -> np.ndarray:
    """The rows on which an animal was met."""
    if options.detected is None:
        return np.ones(len(sheet), bool)
    is_met = sheet.flags(sheet.require(options.detected, "detected"), "detected")
    if not is_met.any():
        raise MarkpyError(f"detected={options.detected!r} is true on no row. Check it.")
    note = f"{(~is_met).sum():,} rows are no captures, by detected: {options.detected}."
    if tag := sheet.find(options.id or "id"):
        animal = np.where(sheet.has(tag, is_blank), -1, sheet.text(tag)[0])
        if n_unmet := len(np.setdiff1d(animal[animal >= 0], animal[is_met])):
            note += f" {n_unmet:,} animals were never detected, and are left out."
    sheet.notes.append(note)
    return is_met


def _worked_out(sheet: Sheet, option: str, text: str, options: Options) -> np.ndarray:
    whole = replace(sheet, unusable={}, doubts={})  # a fault may lie in a row that is left out
    frame: dict[str, Column] = {}
    try:
        statements = parse(text)
        if len(statements) != 1 or statements[0].value in ("~", "="):
            raise MarkpyError("It must be one expression. Use == to compare, and & to join tests.")
        for node in statements[0].walk():
            check_allowed(node)
        tree = _as_in_r(statements[0], whole, frame, options)
        values = np.broadcast_to(numeric(Evaluator(frame)(tree)), len(sheet))
    except (MarkpyError, ExpressionError) as error:
        hints = "".join(f"\n{hint}" for hint in {**whole.doubts, **whole.unusable}.values())
        problem = str(error).replace("In the formula", "In the expression")
        raise MarkpyError(f"In {option}=: {problem}{hints}") from None
    for doubt in (doubt for doubt in whole.doubts.values() if ALIKE in doubt):
        sheet.report(f"In {option}=: {doubt}")
    return np.where(np.isfinite(values), values, np.nan)


def _as_in_r(node: Node, sheet: Sheet, frame: dict[str, Column], options: Options) -> Node:
    """The tree with dates as numbers, and a blank in no list. Adds its columns to `frame`."""
    if node.kind == "operator" and node.value in _ORDERINGS:
        name, text = sorted(node.args, key=lambda arg: arg.kind == "text")
        is_date = text.kind == "text" and dates.standard_days(np.array([text.value])) is not None
        if is_date and name.kind == "name":
            days, key = _days(sheet, _column(sheet, name), options), f"{name} in days"
            if len(text.value) == len("2020-01-31"):  # a date alone includes all its hours
                days, key = np.floor(days), f"{name} in whole days"
            frame[key] = days
            sides = {name: Node("name", key)}
            sides[text] = Node("number", dates.as_days([text.value], False)[0])
            return replace(node, args=tuple(sides[arg] for arg in node.args))
    if node.kind == "name" and (sheet.find(node.value) or node.value not in CONSTANTS):
        column = _column(sheet, node)
        is_tag = column == sheet.find(options.id or "id")
        values = sheet.factor(column) if is_tag else sheet.values(column)
        if isinstance(values, np.ndarray) and column in sheet.unusable:
            raise node.error(f"'{column}' cannot be used.")
        frame[node.value] = from_pandas(pd.Series(values))
    node = replace(node, args=tuple(_as_in_r(arg, sheet, frame, options) for arg in node.args))
    if node.kind == "operator" and node.value == "%in%":
        is_known = Node("operator", "!", (Node("call", "is.na", node.args[:1], (None,)),))
        return replace(node, value="&", args=(is_known, node))
    return node


def _column(sheet: Sheet, name: Node) -> str:
    return sheet.find(name.value) or sheet.require(name.value, "It")


def _days(sheet: Sheet, column: str, options: Options) -> np.ndarray:
    rows, texts = sheet.text(column)
    days = dates.as_days(texts, dates.day_order(texts, options.dayfirst, column))[rows]
    sheet.refuse(np.isnan(days) & ~sheet.has(column, is_blank), column, "That is not a date.")
    return np.asarray(days)
