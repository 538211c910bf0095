\name{call_method}
\alias{call_method}
\title{Call any method of a result}
\description{
Calls a method, or reads an attribute, that has no R function of its own. \file{docs/api.md} in the
repository lists them.
}
\usage{
call_method(x, method, ...)
}
\arguments{
\item{x}{Data, a fit, a table, tests, or another result of \code{call_method}.}
\item{method}{The name of the method or attribute.}
\item{...}{Its arguments. Wrap a single value in \code{I()} where Python needs a list of one.}
}
\value{A data frame, vector or list where the result has such a form, and otherwise an object that
prints as it does in Python.}
\examples{
\dontshow{if (reticulate::py_module_available("markpy")) withAutoprint(\{}
call_method(example_data("dipper"), "m_array")
\dontshow{\})}
}
