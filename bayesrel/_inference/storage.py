"""A fit as one netCDF file: ArviZ's groups, and a group `bayesrel` with the evidence and the settings."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel._evidence import EvidenceData
from bayesrel._evidence.serialization import from_plain, to_plain
from bayesrel._inference.netcdf import FilePath, is_netcdf, require_unchanged, write
from bayesrel._support.errors import InputError

if TYPE_CHECKING:
    from bayesrel._inference.posterior import Posterior

FORMAT_VERSION = 1
_VERSION_KEY = "bayesrel_format_version"


def save(posterior: Posterior, path: FilePath) -> None:
    """Write a posterior, whole or not at all."""
    from importlib import metadata

    import xarray as xr

    from bayesrel._inference.idata import groups

    record = {
        "evidence": to_plain(posterior.system.evidence),
        "settings": asdict(posterior.system.settings),
        "sampling": asdict(posterior.sampling),
    }
    text = json.dumps(record, default=np.generic.item)  # A setting may be one of numpy's scalars.
    packed = np.frombuffer(zlib.compress(text.encode()), dtype=np.uint8)
    own = xr.Dataset({"record": ("byte", packed, {"content": "JSON, compressed with zlib"})})
    root = xr.Dataset(attrs={_VERSION_KEY: FORMAT_VERSION})
    with suppress(metadata.PackageNotFoundError):
        root.attrs["bayesrel_version"] = metadata.version("bayesrel")
    tree = xr.DataTree.from_dict({"/": root, **groups(posterior), "bayesrel": own})
    write(tree, path)


def load(path: FilePath) -> Posterior:
    """Read a posterior."""
    from bayesrel._inference.idata import restored
    from bayesrel._inference.settings import Sampling, Settings
    from bayesrel._inference.system import describe
    from bayesrel._structures.base import Options

    with _opened(path) as (record, saved):
        settings = Settings(**{**record["settings"], "options": Options(**record["settings"]["options"])})
        system = describe(from_plain(record["evidence"]), settings)
        return restored(system, Sampling(**record["sampling"]), saved)


def load_evidence(path: FilePath) -> EvidenceData:
    """Read only the evidence of a saved fit."""
    with _opened(path) as (record, _):
        return from_plain(record["evidence"])


@contextmanager
def _opened(path: FilePath) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield a saved fit's record and groups, and word whatever goes wrong in reading them."""
    import xarray as xr

    if not Path(path).is_file():
        raise InputError(f"{path}: no such file.")
    if not is_netcdf(path):
        raise InputError(f"{path}: not a saved fit, since it is not a netCDF file.")
    with ExitStack() as stack:
        try:
            require_unchanged(path)
            saved = {
                name.strip("/"): stack.enter_context(group)
                for name, group in xr.open_groups(path, engine="h5netcdf").items()
            }
            version = saved[""].attrs.get(_VERSION_KEY)
            if version is None:
                raise InputError(f"{path}: a netCDF file, but not a fit that bayesrel saved.")
            if int(version) > FORMAT_VERSION:
                raise InputError(
                    f"{path}: saved in format version {version}, and this bayesrel reads up to "
                    f"{FORMAT_VERSION}. Upgrade bayesrel to open it."
                )
            yield json.loads(zlib.decompress(saved["bayesrel"]["record"].values.tobytes())), saved
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, zlib.error) as error:
            raise InputError(
                f"{path}: not a whole saved fit: it is cut short, damaged or foreign ({error})."
            ) from error
