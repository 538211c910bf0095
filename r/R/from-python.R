# Unpacks the results that inst/python/markpy_for_r/to_r.py packed.

from_python <- function(packed) {
  value <- switch(packed$kind,
    null = NULL,
    bytes = packed$bytes,
    object = new_object(packed),
    frame = return(unpack_frame(packed)),
    list = lapply(packed$items, from_python),
    unpack_column(packed)
  )
  if (length(packed$names) > 0) names(value) <- unpack_texts(packed$names)
  value
}

unpack_frame <- function(packed) {
  frame <- list2DF(lapply(packed$columns, unpack_column), nrow = packed$n_rows)
  names(frame) <- unpack_texts(packed$names)
  if (length(packed$row_names) > 0) row.names(frame) <- make.unique(unpack_texts(packed$row_names))
  frame
}

unpack_column <- function(packed) {
  if (packed$kind == "text") {
    return(replace(unpack_texts(packed$texts), as.logical(packed$is_missing), NA))
  }
  numbers <- readBin(packed$numbers, "double", length(packed$numbers) / 8)
  numbers[is.nan(numbers)] <- NA
  switch(packed$kind,
    double = numbers,
    integer = as.integer(numbers),
    logical = as.logical(numbers),
    date = .Date(numbers),
    # markpy's times are those on the clock. In UTC, R prints them unchanged.
    time = .POSIXct(numbers, tz = "UTC"),
    factor = {
      levels <- unpack_texts(packed$levels)
      factor(numbers, seq_along(levels), levels, ordered = packed$ordered)
    }
  )
}

# reticulate gives an empty list where there is no text.
unpack_texts <- function(texts) as.character(unlist(texts))
