"""What the user asks of a reading."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Filter:
    """Runs whose root's `key` matches any of the `globs`.

    The `option` "exclude" drops them, and the others keep them. `rival` is the other side of a split.
    """

    option: str
    key: str
    globs: tuple[str, ...]
    rival: str | None = None


@dataclass(frozen=True)
class Options:
    """The arguments of `bayesrel.read`, checked. Times are nanoseconds after 1970."""

    component: str = "service"
    entry: tuple[str, ...] | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    since: int | None = None
    until: int | None = None
    progressbar: bool = False
    assume_ok: bool = False
    # The shares of good and of failed runs that were kept.
    sampling: tuple[float, float] | None = None
    # HTTP and gRPC codes, such as "429" or "4xx", that do and do not count as errors.
    error_status: frozenset[str] = frozenset()
    ok_status: frozenset[str] = frozenset()
    # Whether the runs are of a fault injection, in which an HTTP request with no response code has failed.
    injected: bool = False
    # What unanswered calls reached in other traces, by caller, operation and address. None until it is known.
    reached: Mapping[tuple[str, str, str], str] | None = None
    # Globs of entries, the most specific first, and the nanoseconds after which their runs have failed.
    deadlines: tuple[tuple[str, int], ...] = ()
    # By component and operation, a visit's usual time and the usual visits in a run. None until it is known.
    usual: Mapping[tuple[str, str], tuple[float, float]] | None = None
    filters: tuple[Filter, ...] = ()
    # Whether a run id that is in several visit tables names one run.
    join_files: bool = True
    # Whether rows with the same run id and time in several visit tables are copies.
    merge_copies: bool = True

    @property
    def attribute(self) -> str | None:
        """The attribute that names components, if neither the service nor the operation does."""
        return None if self.component in ("service", "operation") else self.component

    @property
    def keys(self) -> tuple[str, ...]:
        """The keys that the filters read."""
        return tuple(sorted({each.key for each in self.filters}))

    @property
    def chooser(self) -> str | None:
        """The argument that chooses runs by their root, if any does."""
        return self.filters[0].option if self.filters else "entry" if self.entry else None

    @property
    def windowed(self) -> bool:
        """Whether runs are chosen by their start."""
        return self.since is not None or self.until is not None
