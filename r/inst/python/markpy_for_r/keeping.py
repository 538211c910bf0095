"""Results as bytes. R keeps these beside its pointer, which does not outlive the R process."""

import gzip
import json
import tempfile
from pathlib import Path
from typing import Any

import markpy
from markpy.data.codec import decode, encode
from markpy.data.dated_encounters import DatedEncounters
from markpy.data.timeline import Timeline
from markpy.errors import warn
from markpy.results.files import RECORDS


def saved(value: Any) -> bytes | None:
    """None if it cannot be saved. R says so if the bytes are ever needed."""
    if isinstance(value, markpy.Encounters):  # these have no file format, except inside a fit's
        return gzip.compress(json.dumps(encode(value.study)).encode(), 1, mtime=0)
    if not hasattr(value, "save"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result")
        try:
            value.save(path)
        except markpy.MarkpyError as error:  # a result too large to save is still a result
            warn(f"This result will not survive saveRDS. {error}")
            return None
        return path.read_bytes()


def restored(content: bytes, is_data: bool) -> Any:
    if is_data:
        study = decode(json.loads(gzip.decompress(content)), RECORDS)
        return DatedEncounters(study) if isinstance(study, Timeline) else markpy.Encounters(study)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result")
        path.write_bytes(content)
        return markpy.load(path)
