\name{select}
\alias{select}
\alias{compare}
\alias{all_subsets}
\alias{best}
\title{Fit and rank a set of models}
\description{
\code{select} fits a set of models and ranks them. \code{compare} ranks fits that you already have.
\code{all_subsets} lists the right-hand sides that some terms can make, and \code{best} picks the
top model.
}
\usage{
select(data, models, ..., common = NULL)

compare(..., criterion = "AICc", c_hat = NULL)

all_subsets(terms)

best(table)
}
\arguments{
\item{data}{A data frame, or the result of \code{\link{read}}.}
\item{models}{Either the right-hand sides of each parameter, which are fitted in every combination,
  as in \code{list(phi = c(~ 1, ~ time), p = ~ sex)}; or whole models, which may have names, as in
  \code{list(null = phi ~ 1, full = c(phi ~ time, p ~ time))}.}
\item{...}{For \code{select}, named options such as \code{criterion}, \code{c_hat}, \code{n_jobs}
  and those of \code{\link{fit}}. For \code{compare}, fits or one list of fits, which may have names.}
\item{common}{Statements to add to every model, as formulas or text.}
\item{criterion}{\code{"AICc"}, \code{"AIC"} or \code{"BIC"}.}
\item{c_hat}{A number, or the result of \code{\link{overdispersion}}.}
\item{terms}{A formula with no left-hand side, such as \code{~ sex * mass}.}
\item{table}{The result of \code{select} or \code{compare}.}
}
\details{
A model that fails stays in the table, with its reason and no weight. The packages dplyr and MASS
also have a \code{select}, so write \code{markpy::select} if you use either.
}
\value{
\code{select} and \code{compare} give an object of class \code{markpy_table}, which has
\link[=as.data.frame.markpy_table]{these methods}. \code{best} gives a fit, and \code{all_subsets}
gives text.
}
\examples{
\dontshow{if (reticulate::py_module_available("markpy")) withAutoprint(\{}
table <- select(example_data("dipper"), list(phi = c(~ 1, ~ flood), p = c(~ 1, ~ time)))
table
coef(best(table))
all_subsets(~ sex * mass)
\dontshow{\})}
}
