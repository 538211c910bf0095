"""markpy's figures, drawn without a window: as pixels for R's device, or into a file."""

from typing import Any

from markpy import MarkpyError
from markpy.errors import optional_import

DOTS_PER_INCH = 300


def pixels(result: Any, options: dict[str, Any], inches: list[float]) -> dict[str, Any]:
    """Red, green, blue and alpha for each pixel, row by row from the top."""
    canvas = _drawn(result, options, inches).canvas
    canvas.draw()
    image = canvas.buffer_rgba()
    return {"height": image.shape[0], "width": image.shape[1], "rgba": bytes(image)}


def write(result: Any, options: dict[str, Any], inches: list[float], path: str) -> None:
    figure = _drawn(result, options, inches)
    try:
        figure.savefig(path, dpi=DOTS_PER_INCH)
    except (OSError, ValueError) as error:
        raise MarkpyError(f"Cannot write the figure to {path}. {error}") from None


def _drawn(result: Any, options: dict[str, Any], inches: list[float]) -> Any:
    """Not through pyplot, whose windows would compete with R's."""
    figures = optional_import("matplotlib.figure", "Plotting")
    backend = optional_import("matplotlib.backends.backend_agg", "Plotting")
    figure = figures.Figure(inches, DOTS_PER_INCH, layout="constrained")
    backend.FigureCanvasAgg(figure)
    result.plot(ax=figure.subplots(), **options)
    return figure
