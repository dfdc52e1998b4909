"""A figure as a PNG file, with the pixels that `savefig` gives, in about half its time."""

import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# Matplotlib asks an axis for these a dozen times in one drawing. A release that lacks them is only slower.
_OFTEN_ASKED = "_update_ticks", "_get_ticklabel_bboxes"
_INCH = 0.0254  # metres


def png(figure: Figure, dpi: float) -> bytes:
    """Drawn once, where `savefig` would draw a figure with a layout twice."""
    usual, canvas = figure.dpi, figure.canvas
    try:
        with warnings.catch_warnings(), _remembering_ticks(figure):
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure.set_dpi(dpi)
            agg = FigureCanvasAgg(figure)
            agg.draw()
    finally:
        figure.set_dpi(usual)
        figure.set_canvas(canvas)
    return _encoded(np.asarray(agg.buffer_rgba()), dpi)


@contextmanager
def _remembering_ticks(figure: Figure) -> Iterator[None]:
    sides = [side for axes in figure.axes for side in (axes.xaxis, axes.yaxis)]
    methods = [(side, name) for side in sides for name in _OFTEN_ASKED if hasattr(side, name)]
    try:
        for side, name in methods:
            setattr(side, name, _until_moved(side, getattr(side, name)))
        yield
    finally:
        for side, name in methods:
            vars(side).pop(name, None)


def _until_moved(side: Axis, method: Callable[..., Any]) -> Callable[..., Any]:
    """The method, which repeats its answer while the panel keeps its place and the axis its limits."""
    last: dict[bytes, Any] = {}

    def answer(*arguments: Any, **keywords: Any) -> Any:
        place = side.axes.bbox.get_points().tobytes() + side.axes.viewLim.get_points().tobytes()
        if place not in last:
            last.clear()
            last[place] = method(*arguments, **keywords)
        return last[place]

    return answer


def _encoded(pixels: np.ndarray, dpi: float) -> bytes:
    """Pillow tries five filters on each row, and a figure's even colours pack as well with none."""
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 4 * width), np.uint8)  # Each begins with the number of its filter.
    rows[:, 1:] = pixels.reshape(height, -1)
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),  # 8 bits each of red, green, blue and alpha
        b"pHYs" + struct.pack(">IIB", round(dpi / _INCH), round(dpi / _INCH), 1),
        b"IDAT" + zlib.compress(rows.data, 3),
        b"IEND",
    )
    framed = (struct.pack(">I", len(x) - 4) + x + struct.pack(">I", zlib.crc32(x)) for x in chunks)
    return b"".join([b"\x89PNG\r\n\x1a\n", *framed])
