"""The finished fits of a model set, kept so that an interrupted `select` can resume."""

import hashlib
import json
from pathlib import Path
from typing import Any

from markpy.data.codec import encode
from markpy.data.encounters import Encounters
from markpy.data.text import FilePath
from markpy.errors import MarkpyError
from markpy.families.model import Model
from markpy.results import files
from markpy.results.fit import Fit
from markpy.selection.load import restored_fit
from markpy.version import __version__


class Checkpoint:
    """A folder with a file per fit, named by all that decides the fit."""

    def __init__(self, folder: FilePath, data: Encounters, settings: Any) -> None:
        try:
            self.folder = Path(folder).expanduser()
            self.folder.mkdir(parents=True, exist_ok=True)
        except (OSError, TypeError, RuntimeError) as error:
            raise MarkpyError(
                f"checkpoint must be a folder that can be written to ({error})."
            ) from None
        content = encode(data.study)["fields"]
        for name in ("origin", "notes", "unusable"):  # they quote the file, and decide no fit
            del content[name]
        self.key = hashlib.sha256(json.dumps([__version__, content, encode(settings)]).encode())

    def has(self, formula: str) -> bool:
        return self._path(formula).is_file()

    def get(self, model: Model) -> Fit:
        """The stored fit, unless its file is damaged or its likelihood no longer holds."""
        with files.reading(self._path(model.formula)) as row:
            fit = restored_fit(model, row)
            assert isinstance(fit, Fit)
        if change := files.change_since_saved(fit.fitted):
            raise MarkpyError(change)
        return fit

    def put(self, fit: Fit) -> None:
        files.write(self._path(fit.model.formula), files.stored_fit(fit.fitted))

    def _path(self, formula: str) -> Path:
        key = self.key.copy()
        key.update(formula.encode())
        return self.folder / f"{key.hexdigest()[:32]}.part.gz"
