"""What each test of fit means, and the term that would address its failure."""

from scipy import special

from markpy.data.study import Study

_TRANSIENCE = "newly marked animals are seen again at another rate"
_TRAP_RESPONSE = "trap response: capture depends on capture last time"
_FAULTS = {
    "3.SR": _TRANSIENCE,
    "3G.SR": _TRANSIENCE,
    "3.SM": "newly marked animals are next seen at other times",
    "3G.SM": "when and where an animal is next seen depends on its past",
    "2.CT": _TRAP_RESPONSE,
    "M.ITEC": _TRAP_RESPONSE,
    "2.CL": "capture has a lasting effect, or animals differ in catchability",
    "M.LTEC": "capture has a lasting effect on what follows",
    "WBWA": "memory: where an animal goes depends on where it was before",
}
# What a negative z means, and what a positive one does.
DIRECTIONS = {
    "3.SR": ("New animals return more often than old ones", "That points to transients"),
    "3G.SR": ("New animals return more often than old ones", "That points to transients"),
    "2.CT": ("They are trap-happy", "They are trap-shy"),
}


def advice_for(study: Study) -> dict[str, str]:
    """Age counts from the initial age and in units of time, so it does not always serve."""
    starts_at_zero = not study.initial_age.any()
    first_interval = "I(Age == 0)" if starts_at_zero else "I(Time == Cohort)"
    next_occasion = "I(occasion == as.integer(cohort) + 1)"
    if starts_at_zero and (study.intervals == 1).all():
        next_occasion = "I(Age == 1)"
    formulas = {
        "3.SR": f"phi ~ {first_interval}",
        "3G.SR": f"phi ~ stratum + {first_interval}",
        "3.SM": f"p ~ {next_occasion}",
        "3G.SM": f"psi ~ -1 + stratum:tostratum:{first_interval}",
        "2.CT": "p ~ seen_before",
        "M.ITEC": "p ~ stratum + seen_before",
        "2.CL": "p ~ (1 | id)",
        "M.LTEC": "psi ~ -1 + stratum:tostratum + stratum:tostratum:seen_now",
        "WBWA": "psi ~ -1 + prevstratum:stratum:tostratum",
    }
    opening = "Try" if study.intervals.all() else "With each session read as one occasion, try"
    return {test: f"{opening} {formula}." for test, formula in formulas.items()}


def in_words(test: str, df: int, p: float, z: float, advice: str) -> str:
    claim = _FAULTS[test].rpartition(": ")[2]
    if not df:
        return f"{test}: too few data to test whether {claim}."
    if 2 * special.ndtr(-abs(z)) < 0.05:
        direction = f"{DIRECTIONS[test][int(z > 0)]} (z = {z:.2f})"
        return f"{test} (p = {p:.2g}): {_FAULTS[test]}. {direction}. {advice}"
    if p < 0.05:
        return f"{test} (p = {p:.2g}): {_FAULTS[test]}. {advice}"
    return f"{test} (p = {p:.2g}): no sign that {claim}."
