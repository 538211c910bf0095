quietly <- function(name, ...) {
  tryCatch({
    utils::capture.output(value <- suppressMessages(suppressWarnings(get(name)(...))))
    list(value = value)
  }, error = function(error) list(failure = conditionMessage(error)))
}
