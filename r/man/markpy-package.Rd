\name{markpy-package}
\alias{markpy-package}
\alias{markpy}
\docType{package}
\title{Capture-recapture models from formulas}
\description{
Fits and ranks capture-recapture models from R's own formulas and data frames. The Python package
of the same name does all the statistics, so the two give the same answers.
}
\section{Functions}{
\tabular{ll}{
\code{\link{read}} \tab reads a data frame or a file \cr
\code{\link{goodness_of_fit}} \tab tests the data, and estimates c-hat \cr
\code{\link{fit}} \tab fits one model, which has \link[=coef.markpy_fit]{R's usual methods} \cr
\code{\link{select}} \tab fits and ranks a set of models \cr
\code{\link{real}} \tab gives estimates as a data frame \cr
\code{\link{plot.markpy_fit}} \tab draws a figure \cr
\code{\link{export}} \tab writes tables and reports \cr
\code{\link{call_method}} \tab reaches the other methods of the Python package
}
}
\section{Finding Python}{
Install markpy from a clone of its repository into Python 3.11 or later, with
\command{python -m pip install "/path/to/clone[paper]"}. Do not install it by name, because the
markpy on PyPI is another project. Then put \code{RETICULATE_PYTHON=/path/to/that/python} in your
\file{.Renviron} file, and restart R. Python starts when it is first needed.
}
\section{Errors and warnings}{
Errors have the class \code{markpy_error}, and warnings have the class \code{markpy_warning}. If
Python or markpy is missing, the error also has the class \code{markpy_not_installed}. If Python
fails in a way that markpy did not foresee, the error's \code{traceback} holds the details.
}
\section{Keeping results}{
Data, fits, tables and tests survive \code{\link{saveRDS}} and a restart of R.
}
\keyword{package}
