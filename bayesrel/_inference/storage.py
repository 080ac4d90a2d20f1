"""A fit as one netCDF file: ArviZ's groups, and a group `bayesrel` with the evidence and the settings."""

from __future__ import annotations

import json
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayesrel._evidence import EvidenceData
from bayesrel._evidence.findings import caution, note
from bayesrel._evidence.reweighting import effective
from bayesrel._evidence.serialization import from_format_1, from_plain, to_plain
from bayesrel._inference.additions import Additions
from bayesrel._inference.conjugate import Hyper
from bayesrel._inference.idata import axes, beyond, groups
from bayesrel._inference.netcdf import FilePath, is_netcdf, require_unchanged, write
from bayesrel._inference.posterior import Posterior
from bayesrel._inference.sampling import sample
from bayesrel._inference.settings import Sampling, Settings
from bayesrel._inference.stated_priors import without_priors
from bayesrel._inference.system import System, describe
from bayesrel._structures.base import Options
from bayesrel._support.arrays import Floats
from bayesrel._support.errors import InputError

FORMAT_VERSION = 2
_VERSION_KEY = "bayesrel_format_version"
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    1: lambda record: record | {"evidence": from_format_1(record["evidence"]), "pools_all": True},
}
"""By version, what turns its record into that of the next."""


def save(posterior: Posterior, path: FilePath) -> None:
    """Write a posterior, whole or not at all."""
    from importlib import metadata

    import xarray as xr

    record = {
        "evidence": to_plain(posterior.system.evidence.observed),
        "settings": asdict(posterior.system.settings),
        "sampling": asdict(posterior.sampling),
        "pools_all": posterior.outdated,
    }
    if additions := posterior.system.additions:
        record["additions"] = additions.names
    saved = {name: _storable(group) for name, group in groups(posterior).items()}
    if "bayesrel" in saved:
        raise InputError(
            f"{path}: the name `bayesrel` is kept for the evidence. Rename that group of `idata`."
        )
    ours = groups(replace(posterior, extras={})) if posterior.extras else saved
    record["extras"] = {name: list(group.data_vars) for name, group in beyond(saved, ours).items()}
    text = json.dumps(record, default=np.generic.item)  # A setting may be one of numpy's scalars.
    packed = np.frombuffer(zlib.compress(text.encode()), dtype=np.uint8)
    own = xr.Dataset({"record": ("byte", packed, {"content": "JSON, compressed with zlib"})})
    attributes: dict[str, Any] = {_VERSION_KEY: FORMAT_VERSION}
    with suppress(metadata.PackageNotFoundError):
        attributes["bayesrel_version"] = metadata.version("bayesrel")
    write({**saved, "bayesrel": own}, attributes, path)


def _storable(group: Any) -> Any:
    """Put a user's group in terms that netCDF has, and forget how another file was encoded."""
    group = group.reset_index(
        [name for name, index in group.indexes.items() if index.nlevels > 1 and name in group.dims]
    )
    extended = [name for name, array in group.variables.items() if not isinstance(array.dtype, np.dtype)]
    group = group.assign(
        {name: group.variables[name].to_base_variable().as_numpy() for name in extended}
    ).drop_encoding()
    for holder in (group, *group.variables.values()):
        holder.attrs = {
            key: value if _is_attribute(value) else str(value) for key, value in holder.attrs.items()
        }
    return group


def _is_attribute(value: Any) -> bool:
    return isinstance(value, str | int | float | np.number) and not isinstance(value, bool)


def load(path: FilePath) -> Posterior:
    """Read a posterior."""
    with _opened(path) as (record, saved):
        settings = Settings(**{**record["settings"], "options": Options(**record["settings"]["options"])})
        system = describe(effective(from_plain(record["evidence"])), settings)
        parts = system.components
        changed = bool(
            system.prior.pools and (parts.default & ~parts.pooled & ~(parts.rate & system.whole_runs)).any()
        )
        changed |= bool(system.structure.entry_splits.any())
        further = record.get("extras", {})
        if "additions" in record:
            system = system.extended(Additions(tuple(record["additions"])))
        posterior = _restored(system, Sampling(**record["sampling"]), saved, further.get("sample_stats", ()))
        extras = {
            name: (saved[name][names] if names else saved[name]).compute() for name, names in further.items()
        }
        return replace(posterior, outdated=bool(changed and record.get("pools_all")), extras=extras)


def load_evidence(path: FilePath) -> EvidenceData:
    """Read only the evidence of a saved fit."""
    with _opened(path) as (record, _):
        evidence = from_plain(record["evidence"])
    if evidence.declared.inputs is not None:
        sentence = "Only the evidence of a saved fit was read, without the priors that were given in Python."
        evidence = without_priors(evidence) + EvidenceData(findings=(note("priors-not-read", sentence),))
    if not record.get("additions"):
        return evidence
    words = Additions(tuple(record["additions"])).words
    lost = caution("additions-left-out", f"only the counts of a saved fit were read, without {words}.")
    return evidence + EvidenceData(findings=(lost,))


def _restored(system: System, sampling: Sampling, saved: Mapping[str, Any], skip: Sequence[str]) -> Posterior:
    """Undo `groups`. Parameters are matched by label, so their order is no part of the file's format."""
    drawn = saved["posterior"]

    def flat(array: Any) -> Floats:
        return np.ascontiguousarray(array.values.reshape(sampling.total, *array.shape[2:]).T)

    x = np.empty((system.structure.size, sampling.total))
    for name, axis in axes(system.structure).items():  # Rates come later, and so replace probabilities.
        if name == "entry_share" and name not in drawn:  # In format 1, all entry points failed alike.
            x[axis.places] = np.concatenate([row.even or () for row in system.structure.rows])[:, None]
            continue
        order = drawn.indexes[axis.dim].get_indexer(axis.labels)
        if (order < 0).any() or len(order) != drawn.sizes[axis.dim]:
            raise ValueError(f"the labels of {name} are not those of its evidence")
        for chain in range(sampling.chains):
            draws = slice(chain * sampling.draws, (chain + 1) * sampling.draws)
            x[axis.places, draws] = drawn[name][chain].values.T[order]
    hyper = None
    if "pool_shape" in drawn:
        slopes = flat(drawn["metric_slope"]) if "metric_slope" in drawn else None
        hyper = Hyper(flat(drawn["pool_shape"]), flat(drawn["pool_beta"]), slopes)
    stats = {
        name: array.values for name, array in saved["sample_stats"].data_vars.items() if name not in skip
    }
    return Posterior(system, sampling, x, flat(drawn["system_failure"]), hyper, stats, drawn_by=sample)


@contextmanager
def _opened(path: FilePath) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield a saved fit's migrated record and its groups, and word whatever goes wrong in reading them."""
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
            record = json.loads(zlib.decompress(saved["bayesrel"]["record"].values.tobytes()))
            for older in range(int(version), FORMAT_VERSION):
                record = _MIGRATIONS[older](record)
            yield record, saved
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, zlib.error) as error:
            raise InputError(
                f"{path}: not a whole saved fit: it is cut short, damaged or foreign ({error})."
            ) from error
