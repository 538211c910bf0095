\name{read}
\alias{read}
\alias{example_data}
\alias{as.data.frame.markpy_data}
\title{Read encounter data}
\description{
\code{read} takes a table with a row per history or a row per capture. Print the result to see each
decision that the reader made. \code{example_data} gives a study that ships with markpy.
}
\usage{
read(source, ...)

example_data(name, raw = FALSE)

\method{as.data.frame}{markpy_data}(x, row.names = NULL, optional = FALSE, ...)
}
\arguments{
\item{source}{A data frame, a matrix, the path of a file, or a list of data frames to stack.}
\item{...}{Named options of the reader, such as \code{id}, \code{time}, \code{groups},
  \code{intervals}, \code{pool} and \code{by_time}. \file{docs/data.md} in the repository lists them
  all. Put a column's name in quotes, and write a condition as a formula, as in
  \code{subset = ~ species == "DM"}. \code{as.data.frame} ignores these.}
\item{name}{The name of a study, such as \code{"dipper"}, \code{"simulated-birds"} or
  \code{"simulated-voles"}.}
\item{raw}{If \code{TRUE}, a simulated study comes as a data frame, for you to \code{read}.}
\item{x}{The result of \code{read}.}
\item{row.names, optional}{As in \code{\link{as.data.frame}}.}
}
\details{
A factor keeps the order of its levels, so its first level is the reference. Dates stay dates, and a
date-time is read as R prints it, in its own time zone. \code{NA} is missing in a column of any type.
}
\value{
An object of class \code{markpy_data}, with \code{n_animals} and \code{n_occasions}.
\code{as.data.frame} gives its histories and covariates.
}
\examples{
\dontshow{if (reticulate::py_module_available("markpy")) withAutoprint(\{}
sheet <- example_data("simulated-voles", raw = TRUE)
voles <- read(sheet, groups = "sex")
voles
head(as.data.frame(voles))
\dontshow{\})}
}
