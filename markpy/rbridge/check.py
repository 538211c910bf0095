"""`cross_check`: does another program give the same?"""

from markpy.data.text import FilePath
from markpy.errors import MarkpyError, known_options, one_of
from markpy.estimates.fitted import Fitted
from markpy.rbridge import mark_output, refit, rmark
from markpy.rbridge.report import CrossCheck
from markpy.results.fit import Fit
from markpy.selection.table import ModelTable

_ENGINES = {"rmark": rmark.compare, "marked": refit.in_marked, "r": refit.in_base_r}


@known_options
def cross_check(
    fit_or_table: Fit | ModelTable,
    engine: str | None = None,
    *,
    output: FilePath | None = None,
) -> CrossCheck:
    """Compare a fit, or every fit of a table, with another program's.

    Parameters
    ----------
    engine : "rmark" (the default), "marked", or "r", which needs base R alone
    output : a MARK .out file to compare one fit with, in place of an engine. It needs no R.
    """
    fits, notes = fits_in(fit_or_table), []
    if fits[0].c_hat != 1:
        notes.append(f"The fits are compared without their c-hat of {fits[0].c_hat:.4g}.")
        fits = [Fitted(fit.model, fit.solution, c_hat=1.0) for fit in fits]
    if output is None:
        name = one_of("engine", "rmark" if engine is None else engine, _ENGINES)
        return CrossCheck(f'the engine "{name}"', [_ENGINES[name](fit) for fit in fits], notes)
    if engine is not None or len(fits) > 1:
        raise MarkpyError("output= holds one model's results. Give one fit, and no engine.")
    results = mark_output.read_output(output)
    if results.is_by_markpy:
        raise MarkpyError(
            f"{output} was made by markpy, standing in for MARK, so it is no check on markpy. "
            "Give a listing that Program MARK made."
        )
    other = mark_output.as_other(fits[0], results)
    return CrossCheck(f"MARK's {results.model} in {output}", [other.against(fits[0])], notes)


def fits_in(source: object) -> list[Fitted]:
    if not isinstance(source, Fit | ModelTable):
        raise MarkpyError(f"Give a fit or a table of fits, not {type(source).__name__}.")
    return [source.fitted] if isinstance(source, Fit) else [fit.fitted for fit in source]
