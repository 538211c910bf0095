"""Data frames from R's .rds and .rda files. This needs no R, and runs none of the file's code."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

from markpy import limits
from markpy.errors import MarkpyError, listing, optional_import

_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def data_frame(content: bytes, name: str, wanted: str | None) -> pd.DataFrame:
    rdata = optional_import("rdata", "Reading R's data files")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes, such as tibble, that add nothing
            parsed = rdata.parser.parse_data(_unpacked(content, name))
            constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates}
            found = rdata.conversion.convert(parsed, constructors)
    except MarkpyError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise MarkpyError(f"Cannot read {name} as R data ({error!r}). Save it as CSV.") from None
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(key): item for key, item in objects.items() if isinstance(item, pd.DataFrame)}
    if not frames:
        raise MarkpyError(f"{name} holds no data frame. Save one with saveRDS.")
    if wanted not in list(frames) and (wanted is not None or len(frames) > 1):
        raise MarkpyError(
            f"{name} holds the data frames {listing(frames)}. Choose one with sheet=."
        )
    return frames[wanted or next(iter(frames))]


def _unpacked(content: bytes, name: str) -> bytes:
    for mark, unpack in _PACKERS.items():
        if content.startswith(mark):
            content = unpack(io.BytesIO(content)).read(limits.FILE_BYTES + 1)
            limits.within(len(content), limits.FILE_BYTES, f"or more bytes in {name}", "Use CSV.")
    return content


def _dates(days: Any, attributes: Any) -> Any:
    return pd.to_datetime(days, unit="D")
