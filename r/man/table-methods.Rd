\name{table-methods}
\alias{as.data.frame.markpy_table}
\alias{[[.markpy_table}
\alias{as.list.markpy_table}
\alias{coef.markpy_table}
\alias{predict.markpy_table}
\alias{AIC.markpy_table}
\alias{BIC.markpy_table}
\title{R's usual methods for a table of models}
\description{The rows, fits and averages of a table from \code{\link{select}}.}
\usage{
\method{as.data.frame}{markpy_table}(x, row.names = NULL, optional = FALSE, ...)
\method{[[}{markpy_table}(x, i, ...)
\method{as.list}{markpy_table}(x, ...)
\method{coef}{markpy_table}(object, ...)
\method{predict}{markpy_table}(object, newdata = NULL, parameter = "phi", type = "response", ...)
\method{AIC}{markpy_table}(object, ..., k = 2)
\method{BIC}{markpy_table}(object, ...)
}
\arguments{
\item{x, object}{A table.}
\item{i}{A model's rank, counted from 1, or its name or formula.}
\item{newdata, parameter, type, k}{As for \link[=predict.markpy_fit]{a fit}.}
\item{row.names, optional}{As in \code{\link{as.data.frame}}.}
\item{...}{Not used.}
}
\value{
\code{[[} gives one fit. \code{as.list} gives them all, with \code{NULL} for a model that failed.
The others give data frames: \code{coef} has every model's coefficients, and \code{predict} averages
over the models. \code{length}, \code{names} and \code{nobs} work too.
}
\examples{
\dontshow{if (reticulate::py_module_available("markpy")) withAutoprint(\{}
table <- select(example_data("dipper"), list(phi = c(~ 1, ~ flood)))
as.data.frame(table)
predict(table, list(flood = 1))
\dontshow{\})}
}
