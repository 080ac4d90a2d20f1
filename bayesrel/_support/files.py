"""Write a file, of text or of a figure, whole or not at all."""

from __future__ import annotations

import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bayesrel._support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a destination that can't work, before long work is spent on its content."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target}: can't write here, because it is a folder. Give a file name.")
    if target.exists() and not target.is_file():
        raise InputError(f"{target}: can't write here, because it is not a regular file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{target}: can't write here, because the file is read-only.")
    if os.path.islink(os.path.realpath(target)):
        raise InputError(f"{target}: can't write here, because it is a link that leads round in a circle.")
    folder = Path(os.path.realpath(target)).parent
    if not folder.is_dir():
        raise InputError(f"{target}: can't write here, because the folder {folder} does not exist.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{target}: can't write here, because the folder {folder} is read-only.")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, and move it over `path` once the block has finished.

    The scratch name is unique, so of two writers of one file the later wins, whole.
    """
    require_writable(path)
    target = Path(path).resolve()
    scratch = target.with_name(f".{secrets.token_hex(6)}.part{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        with suppress(OSError):  # A file that was private stays so.
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"{path}: could not be written: {cause}. Any earlier file is unchanged.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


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
