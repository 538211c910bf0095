\name{fit-methods}
\alias{coef.markpy_fit}
\alias{vcov.markpy_fit}
\alias{confint.markpy_fit}
\alias{logLik.markpy_fit}
\alias{nobs.markpy_fit}
\alias{AIC.markpy_fit}
\alias{BIC.markpy_fit}
\alias{predict.markpy_fit}
\alias{summary.markpy_fit}
\alias{as.data.frame.markpy_fit}
\title{R's usual methods for a fit}
\description{The coefficients, likelihood and predictions of a model from \code{\link{fit}}.}
\usage{
\method{summary}{markpy_fit}(object, ...)
\method{coef}{markpy_fit}(object, ...)
\method{vcov}{markpy_fit}(object, complete = TRUE, ...)
\method{confint}{markpy_fit}(object, parm, level = 0.95, ...)
\method{logLik}{markpy_fit}(object, ...)
\method{nobs}{markpy_fit}(object, ...)
\method{AIC}{markpy_fit}(object, ..., k = 2)
\method{BIC}{markpy_fit}(object, ...)
\method{predict}{markpy_fit}(object, newdata = NULL, parameter = "phi", type = "response", ...)
\method{as.data.frame}{markpy_fit}(x, row.names = NULL, optional = FALSE, ...)
}
\arguments{
\item{object, x}{A fit.}
\item{...}{For \code{AIC} and \code{BIC}, more fits of the same data. For \code{confint},
  \code{method = "profile"} gives profile-likelihood limits. The others take nothing here.}
\item{complete}{Ignored, since every coefficient is always there.}
\item{parm}{The names or positions of the coefficients; by default all.}
\item{level}{The confidence level.}
\item{k}{The penalty for each parameter.}
\item{newdata}{A data frame or a named list, with each variable of the parameter's formula.}
\item{parameter}{The parameter to predict.}
\item{type}{Only \code{"response"}, which is the real scale.}
\item{row.names, optional}{As in \code{\link{as.data.frame}}.}
}
\value{
\code{coef}, \code{vcov} and \code{confint} are on the link scale. \code{summary} prints the whole
fit, and its \code{coefficients} are a data frame.

\code{predict} and \code{as.data.frame} give data frames on the real scale, as \code{\link{real}}
does.

The degrees of freedom of \code{logLik} are the parameters that the study can identify, which may be
fewer than the coefficients. \code{nobs} is the effective sample size of AICc, and not the number of
animals. \code{AIC} has no correction for small samples or c-hat; for those, see
\code{object$aicc} and \code{object$qaicc}.
}
\examples{
\dontshow{if (reticulate::py_module_available("markpy")) withAutoprint(\{}
flood <- fit(phi ~ flood, p ~ 1, data = example_data("dipper"))
coef(flood)
confint(flood)
AIC(flood)
predict(flood, data.frame(flood = c(0, 1)))
\dontshow{\})}
}
