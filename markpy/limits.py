"""Hard limits, far above any real study. Input past one is refused before it costs memory."""

from markpy.errors import MarkpyError

FILE_BYTES = 500 * 2**20
OCCASIONS = 5_000
STATES = 100
HISTORY_CELLS = 500_000_000  # records x occasions
TABLE_COLUMNS = 20_000
DESIGN_COLUMNS = 2_000
DESIGN_CELLS = 100_000_000
FORMULA_LENGTH = 20_000
FORMULA_NESTING = 40
MODELS = 10_000


def within(count: float, limit: int, what: str, advice: str) -> None:
    if count > limit:
        raise MarkpyError(f"There are {count:,.0f} {what}; the limit is {limit:,}. {advice}")
