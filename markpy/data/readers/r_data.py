"""Data frames from R's .rds and .rda files. This needs no R, and runs none of the file's code."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from dateutil import tz

from markpy import limits
from markpy.errors import MarkpyError, listing, optional_import

_Opener = Callable[..., Any]
_PACKERS: dict[bytes, _Opener] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def data_frame(content: bytes, name: str, wanted: str | None) -> pd.DataFrame:
    rdata = optional_import("rdata", "Reading R's data files")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes, such as tibble, that add nothing
            frames = _data_frames(rdata, rdata.parser.parse_data(_unpacked(content, name)))
    except MarkpyError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise MarkpyError(f"Cannot read {name} as R data ({error!r}). Save it as CSV.") from None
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


def _data_frames(rdata: Any, parsed: Any) -> dict[str, pd.DataFrame]:
    """Only these are converted, since rdata cannot convert every function or fitted model."""
    kinds, usual = rdata.parser.RObjectType, rdata.conversion.DEFAULT_CLASS_MAP

    def frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> Any:
        return usual["data.frame"](dict(_plain_columns(columns)), attributes)

    constructors = {**usual, **_CONSTRUCTORS, "data.frame": frame}

    def convert(part: Any) -> Any:
        return rdata.conversion.convert(replace(parsed, object=part), constructors)

    def pairs(link: Any) -> Iterator[tuple[str, Any]]:
        while link is not None and link.info.type is kinds.LIST:
            yield str(convert(link.tag)), link.value[0]
            link = link.value[1]

    def attribute(part: Any, name: str) -> list[str]:
        value = dict(pairs(part.attributes)).get(name) if part.info.type is kinds.VEC else None
        return [] if value is None else list(map(str, convert(value)))

    top = parsed.object
    if top.info.type is kinds.LIST:  # the variables of an .rda
        objects = dict(pairs(top))
    elif "data.frame" not in attribute(top, "class") and attribute(top, "names"):
        objects = dict(zip(attribute(top, "names"), top.value, strict=True))
    else:
        objects = {"": top}
    frames = [name for name, part in objects.items() if "data.frame" in attribute(part, "class")]
    return {name: convert(objects[name]) for name in frames}


def _plain_columns(columns: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A matrix, such as scale() gives, becomes its columns, numbered as R prints them."""
    for name, column in columns.items():
        values = column.values if hasattr(column, "dims") else column  # xarray holds named ones
        if not isinstance(values, np.ndarray) or values.ndim == 1:
            yield name, values
        elif values.shape[1] == 1:
            yield name, values[:, 0]
        else:
            yield from ((f"{name}.{at}", part) for at, part in enumerate(values.T, 1))


def _numbers(values: Any) -> np.ndarray:
    return np.asarray(np.ma.filled(np.ma.asarray(getattr(values, "values", values), float), np.nan))


def _dates(days: Any, attributes: Mapping[str, Any]) -> Any:
    return pd.to_datetime(_numbers(days), unit="D")


def _date_times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """As R prints them: in their own time zone, or else in this machine's."""
    zone = str(attributes.get("tzone", [""])[0]) or tz.tzlocal()
    moments = pd.to_datetime(_numbers(seconds).round(6), unit="s", utc=True)
    return moments.tz_convert(zone).tz_localize(None)


def _long_integers(values: Any, attributes: Mapping[str, Any]) -> Any:
    """data.table reads long tags so. It keeps their bits in a vector of doubles."""
    integers = np.ascontiguousarray(values, float).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


_CONSTRUCTORS = {"Date": _dates, "POSIXct": _date_times, "integer64": _long_integers}
