# markpy's figures, on R's graphics device or in a file.

plot.markpy_fit <- function(x, parameter = NULL, against = NULL, file = NULL,
                            inches = c(4.6, 3.2), ...) {
  refuse_extras(...)
  draw(x, list(name = parameter, x = against), file, inches)
}

plot.markpy_table <- plot.markpy_fit

draw <- function(result, options, file, inches) {
  if (is.null(file)) {
    draw_on_device(result, as_options(options))
  } else {
    require_text(file)
    if (!is.numeric(inches) || length(inches) != 2 || !isTRUE(all(inches > 0))) {
      fail("inches must be a width and a height, such as c(4.6, 3.2).")
    }
    run_python("write_figure", result, as_options(options), inches, path.expand(file))
  }
  invisible(result)
}

# The figure brings its own margins. It fills the next panel, so par(mfrow = ) works as ever.
draw_on_device <- function(result, options) {
  before <- graphics::par(mar = c(0, 0, 0, 0))
  on.exit(graphics::par(before))
  graphics::plot.new()
  graphics::plot.window(c(0, 1), c(0, 1), xaxs = "i", yaxs = "i")
  image <- run_python("pixels", result, options, graphics::par("pin"))
  graphics::rasterImage(as_raster(image), 0, 0, 1, 1)
}

# R's native raster has the same layout: an integer per pixel, row by row, red in the lowest byte.
as_raster <- function(image) {
  pixels <- readBin(image$rgba, "integer", image$width * image$height, endian = "little")
  structure(pixels, dim = c(image$height, image$width), class = "nativeRaster", channels = 4L)
}
