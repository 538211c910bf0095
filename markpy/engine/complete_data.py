"""The log-likelihood as it would be if the hidden paths had been seen, which EM maximises."""

from typing import NamedTuple

import numpy as np

from markpy.engine.tables.linear import Table
from markpy.inference.objective import Evaluation


class CountedTables(NamedTuple):
    """Each table with the counts of an E-step."""

    tables: list[tuple[Table, np.ndarray]]

    def evaluate(self, params: np.ndarray) -> Evaluation:
        loglike, score, information = 0.0, np.zeros(len(params)), np.zeros((len(params),) * 2)
        with np.errstate(all="ignore"):
            for table, counts in self.tables:
                values = table.values(params)
                loglike += table.complete_loglike(values, counts)
                table.add_score(values, counts, score)
                table.add_information(values, counts, information)
                if table.violated(params, values, counts):
                    loglike = -np.inf
        return Evaluation(loglike, score, information)

    def about(self, coefficients: slice) -> "CountedTables":
        return CountedTables([pair for pair in self.tables if coefficients in pair[0].blocks])
