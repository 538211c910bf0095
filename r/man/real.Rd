\name{real}
\alias{real}
\alias{coefficient_table}
\alias{abundance}
\alias{derived}
\alias{average}
\title{Estimates as data frames}
\description{
\code{real} gives survival, capture and the other parameters on their own scale, and
\code{coefficient_table} gives the coefficients on the link scale. \code{abundance} gives the number
of animals, in a model that estimates it. \code{derived} gives a function of the estimates, and
\code{average} averages over a table's models.
}
\usage{
real(fit, parameter = NULL, ...)

coefficient_table(x)

abundance(fit, by = NULL)

derived(fit, what, scale = "identity")

average(table, parameter = NULL, newdata = NULL)
}
\arguments{
\item{fit}{A fit.}
\item{parameter}{One parameter's name; by default all are given.}
\item{...}{\code{unique = TRUE} lists equal estimates once.}
\item{x}{A fit or a table.}
\item{by}{The variables to keep, such as \code{"time"}. The others are summed over.}
\item{what}{The name of a quantity, such as \code{"births"}; or an R function that takes a list of
  each parameter's estimates, in the order of \code{real}, and returns numbers.}
\item{scale}{The scale on which the limits are symmetric: \code{"identity"}, \code{"log"} or
  \code{"logit"}.}
\item{table}{The result of \code{\link{select}}.}
\item{newdata}{A data frame or a named list of the values at which to predict.}
}
\value{
A data frame with \code{estimate}, \code{se}, the 95\% limits \code{lower} and \code{upper}, and a
\code{note} that says why an estimate has no error.
}
\examples{
\dontshow{if (reticulate::py_module_available("markpy")) withAutoprint(\{}
constant <- fit(phi ~ 1, p ~ 1, data = example_data("dipper"))
real(constant)
derived(constant, function(real) -1 / log(real$phi), scale = "log")
\dontshow{\})}
}
