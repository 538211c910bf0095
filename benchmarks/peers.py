"""The same work in the R package marked, where it is installed."""

import shutil
import subprocess
from pathlib import Path

from common import REFERENCE

_START = """
suppressMessages(library(marked))
x <- read.csv(commandArgs(TRUE)[1], colClasses = c(ch = "character"), stringsAsFactors = TRUE)
formulas <- function(...) lapply(list(...), function(formula) list(formula = formula))
timed <- function(work) cat("\\n", system.time(work)[["elapsed"]], "\\n")
"""
_MARKED = {
    "dipper-16": """
        sides <- c(~1, ~time, ~sex, ~sex * time)
        timed({
          processed <- process.data(x[c("ch", "sex")]); ddl <- make.design.data(processed)
          for (a in sides) for (b in sides)
            crm(processed, ddl, model.parameters = formulas(Phi = a, p = b), hessian = TRUE)
        })""",
    "cjs": """
        timed(crm(x, model.parameters = formulas(Phi = ~weight + time, p = ~sex + time),
          use.tmb = TRUE, hessian = TRUE))""",
    "multistate": """
        timed(crm(x, model = "MSCJS", strata.labels = LETTERS[1:4], use.tmb = TRUE, hessian = TRUE,
          model.parameters = formulas(
            S = ~stratum + time + weight, p = ~stratum, Psi = ~-1 + stratum:tostratum)))""",
}


def ratio(name: str, folder: Path, seconds: float, slow_ones: bool) -> str:
    if name not in _MARKED or not _has_marked():
        return ""
    if name != "dipper-16" and not slow_ones:
        return "marked: pass --peers"
    data = REFERENCE / "data/cjs-dipper.csv" if name == "dipper-16" else folder / f"{name}.csv"
    (folder / "peer.R").write_text(_START + _MARKED[name])
    run = subprocess.run(["Rscript", "peer.R", data], cwd=folder, capture_output=True, text=True)
    if run.returncode:
        return "marked failed"
    spent = float(run.stdout.split()[-1])
    return f"marked {spent / seconds:,.0f} x ({spent:.1f} s)"


def _has_marked() -> bool:
    check = ["Rscript", "-e", "library(marked)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )
