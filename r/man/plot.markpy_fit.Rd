\name{plot.markpy_fit}
\alias{plot.markpy_fit}
\alias{plot.markpy_table}
\title{Draw estimates or model weights}
\description{
Draws a parameter with its limits. For a table it draws the models' weights or, if you name a
parameter, its average over the models.
}
\usage{
\method{plot}{markpy_fit}(x, parameter = NULL, against = NULL, file = NULL, inches = c(4.6, 3.2), ...)
\method{plot}{markpy_table}(x, parameter = NULL, against = NULL, file = NULL, inches = c(4.6, 3.2), ...)
}
\arguments{
\item{x}{A fit or a table.}
\item{parameter}{The parameter to draw. For a fit it is survival by default.}
\item{against}{The variable on the horizontal axis; by default the parameter's covariate, or time.}
\item{file}{A file to write, such as \file{survival.pdf}, in place of drawing on R's device.}
\item{inches}{The width and height of the figure in that file.}
\item{...}{Not used.}
}
\details{
The figure is drawn by Python's matplotlib. On R's device it is an image that fills the next panel,
so \code{lines} cannot add to it. A PDF or SVG \code{file} holds true lines and text. For a figure
of your own, plot the data frame from \code{\link[=predict.markpy_fit]{predict}}.
}
\value{\code{x}, invisibly.}
\examples{
\dontshow{if (reticulate::py_module_available("markpy") &&
  reticulate::py_module_available("matplotlib")) withAutoprint(\{}
plot(fit(phi ~ mass, data = example_data("simulated-birds")))
\dontshow{\})}
}
