\name{export}
\alias{export}
\alias{report}
\alias{save_result}
\alias{load_result}
\title{Write tables, reports and results}
\description{
\code{export} writes a table for a paper, and \code{report} writes a whole analysis as one page of
HTML. \code{save_result} and \code{load_result} use markpy's own file, which Python can open too.
}
\usage{
export(x, path)

report(table, path)

save_result(x, path)

load_result(path)
}
\arguments{
\item{x}{A fit or a table. \code{export} also takes a data frame of estimates.}
\item{table}{The result of \code{\link{select}}.}
\item{path}{The file. For \code{export}, its ending sets the format, such as \file{.csv},
  \file{.md}, \file{.tex}, \file{.xlsx} or \file{.docx}.}
}
\value{\code{load_result} gives the fit or table. The others give \code{path}, invisibly.}
\examples{
\dontshow{if (reticulate::py_module_available("markpy")) withAutoprint(\{}
table <- select(example_data("dipper"), list(phi = c(~ 1, ~ flood)))
path <- export(table, tempfile(fileext = ".tex"))
writeLines(readLines(path))
\dontshow{\})}
}
