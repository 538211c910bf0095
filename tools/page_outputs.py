"""Says whether what a page shows is still what its code prints.

Another machine or optimiser stops at a slightly different point, and anywhere at all along a
direction that the data do not determine. Neither makes a page stale; any other change does.
"""

import re

_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
_RULE = re.compile(r"([-=─])\1{2,}")
_AGREEING_STARTS = re.compile(r" \d+ of \d+ starts reached this maximum\.")
_ESTIMATE_WITHOUT_ERROR = re.compile(
    r"(?P<estimate>-?\d+\.\d+(?:e[-+]?\d+)?)(?:[ |&]|NaN|NA)+"
    r"(?P<note>confounded|flat|boundary)[ |\\]*$",
    re.MULTILINE,
)


def same_output(shown: str, printed: str, tolerance: float = 0) -> bool:
    """`tolerance` is a further allowance for each decimal number, such as Monte Carlo error."""
    old, new = (_NUMBER.split(_without_accidents(output)) for output in (shown, printed))
    old_words, new_words = ([text.split() for text in side[::2]] for side in (old, new))
    return old_words == new_words and all(
        _same_number(*pair, tolerance) for pair in zip(old[1::2], new[1::2], strict=True)
    )


def _without_accidents(output: str) -> str:
    output = _RULE.sub(r"\1\1\1", output)
    output = _AGREEING_STARTS.sub("", output)
    return _ESTIMATE_WITHOUT_ERROR.sub(_without_arbitrary_value, output)


def _without_arbitrary_value(row: re.Match[str]) -> str:
    """A probability on a boundary is 0 or 1, but its coefficient is wherever the search ended."""
    estimate = round(float(row["estimate"]), 3)
    if row["note"] == "boundary" and estimate in (0, 1):
        return f"{abs(estimate)} boundary"
    return row["note"]


def _same_number(shown: str, printed: str, tolerance: float) -> bool:
    difference = abs(float(shown) - float(printed))
    if "." not in shown + printed:
        return difference == 0
    last_digit = min(_last_digit(shown), _last_digit(printed))
    # A likelihood, which is printed to four places at most, is far steadier than an estimate.
    relative_noise = 2e-4 if last_digit < 5e-5 else 1e-5
    optimiser_noise = max(2e-4, relative_noise * abs(float(shown)))
    return difference <= 1.001 * max(last_digit, optimiser_noise, tolerance)


def _last_digit(number: str) -> float:
    digits, _, exponent = number.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
