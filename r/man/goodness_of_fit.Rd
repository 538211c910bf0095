\name{goodness_of_fit}
\alias{goodness_of_fit}
\alias{overdispersion}
\alias{with_c_hat}
\alias{as.data.frame.markpy_tests}
\title{Test fit, and allow for overdispersion}
\description{
\code{goodness_of_fit} tests whether marked animals are alike whatever their past captures, with the
tests of the program U-CARE. \code{overdispersion} estimates c-hat from a fit. \code{with_c_hat}
widens the errors of a fit or a table by the square root of c-hat, and ranks a table by QAICc.
}
\usage{
goodness_of_fit(x, ...)

overdispersion(fit, method = "bootstrap", ...)

with_c_hat(x, c_hat)

\method{as.data.frame}{markpy_tests}(x, row.names = NULL, optional = FALSE, ...)
}
\arguments{
\item{x}{For \code{goodness_of_fit}, data or a fit. For \code{with_c_hat}, a fit or a table. For
  \code{as.data.frame}, the tests.}
\item{...}{Named options, such as \code{pool_states} for the tests and \code{replicates} for the
  bootstrap.}
\item{fit}{The fit of your most general model.}
\item{method}{\code{"bootstrap"}, \code{"fletcher"} or \code{"tests"}.}
\item{c_hat}{A number, or the result of \code{goodness_of_fit} or \code{overdispersion}.}
\item{row.names, optional}{As in \code{\link{as.data.frame}}.}
}
\value{
\code{goodness_of_fit} gives an object of class \code{markpy_tests}, which has \code{c_hat}. It
prints a reading of each test, and \code{as.data.frame} gives a row for each. \code{overdispersion}
gives a list of \code{c_hat}, \code{p} and \code{method}. \code{with_c_hat} gives a new fit or table.
}
\examples{
\dontshow{if (reticulate::py_module_available("markpy")) withAutoprint(\{}
birds <- example_data("simulated-birds")
tests <- goodness_of_fit(birds)
tests
real(with_c_hat(fit(phi ~ sex, data = birds), tests))
\dontshow{\})}
}
