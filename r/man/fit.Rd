\name{fit}
\alias{fit}
\title{Fit a capture-recapture model}
\description{
Fits one model by maximum likelihood. markpy picks the family of models from the parameters that
you name and from the data, and the printed fit says which it is.
}
\usage{
fit(..., data)
}
\arguments{
\item{...}{The model, and then any named options, such as \code{method = "em"}. The model is a
  formula for each parameter, written as \code{phi ~ time} or \code{phi = ~ time}. A parameter with
  no formula takes its default. \code{adult <- Age > 0} names a variable of the model, and creates
  nothing in R. A statement may also be text, as a fixed value must be:
  \code{"p[time == 3] = 0"}.}
\item{data}{A data frame, or the result of \code{\link{read}}.}
}
\details{
A formula can use the columns of the data, and markpy's own variables such as \code{time} and
\code{Age}. It cannot use the variables or functions of your workspace. To put a value into a
formula, use \code{\link{bquote}}. \file{docs/formulas.md} in the repository describes the language.
}
\value{
An object of class \code{markpy_fit}, with \code{formula}, \code{family}, \code{converged},
\code{c_hat}, \code{n_params}, \code{n_effective}, \code{aic}, \code{aicc}, \code{qaicc}, \code{bic}
and \code{deviance}. A fit with nonparametric baselines has only the first four.
}
\seealso{\code{\link{coef.markpy_fit}} for its methods, and \code{\link{select}} for a set of models.}
\examples{
\dontshow{if (reticulate::py_module_available("markpy")) withAutoprint(\{}
voles <- example_data("simulated-voles", raw = TRUE)
fit(phi ~ mass + time, p ~ sex, data = voles)
\dontshow{\})}
}
