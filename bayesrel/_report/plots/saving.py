"""Write a figure to a file, whole or not at all."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

from bayesrel._support.errors import InputError
from bayesrel._support.files import replacing, require_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def require_image(path: str | os.PathLike[str]) -> None:
    """Refuse a destination that can't take a plot, before the work is done."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: the name of a plot must end in .png, .svg or .pdf.")
    require_writable(path)


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a figure in the format that its name ends in."""
    require_image(path)
    image = io.BytesIO()  # matplotlib's PDF writer hides a full disk behind an error of its own.
    figure.savefig(image, format=Path(path).suffix[1:].lower(), dpi=120)
    with replacing(path) as scratch:
        scratch.write_bytes(image.getvalue())
