"""Numerical loops, which numba compiles only once there is enough work to repay it.

Importing numba takes about a second, and compiling a loop about as long again. So a kernel may have a plain
form, its own source run by Python or a version in numpy, which serves until the work adds up to its limit.
Which form runs depends on what ran before and on what is cached, so the two must agree: to the last bit
wherever a seeded result would show the difference.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import partial, update_wrapper
from typing import Any, ClassVar, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_preparations: list[Callable[[], Any]] = []
_lock = threading.RLock()
_looping = ContextVar("looping", default=False)


def _longest(*arguments: Any) -> int:
    return max(len(argument) for argument in arguments if isinstance(argument, np.ndarray))


def array_steps(steps: Any, values: Any, *_: Any) -> float:
    """Give the work of some steps on (slots, draws). In numpy a thousand draws take twice as long as one."""
    return len(steps) * (1 + values.shape[1] / 1000)


class Kernel:
    """A function in two forms. See `compiled`."""

    forced: ClassVar[bool | None] = None
    """For tests: whether kernels that have both forms are compiled, whatever their work."""

    def __init__(
        self,
        function: Callable[..., Any],
        beyond: float,
        work: Callable[..., float],
        plain: Callable[..., Any] | None,
        options: dict[str, Any],
    ) -> None:
        update_wrapper(self, function)
        self.py_func, self.targetoptions = function, options  # numba reads these two to inline a call.
        self._beyond, self._work, self._plain = beyond, work, plain or function
        self._done, self._chosen = 0.0, not beyond
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self.repaid_by(0 if self._chosen else self._work(*arguments)):
            return self.compiled(*arguments)
        return self.plain(*arguments)

    def repaid_by(self, work: float) -> bool:
        """Add some work to what this process has asked for, and tell whether to run it compiled."""
        if Kernel.forced is not None:
            return Kernel.forced or not self._beyond
        if not self._chosen:
            self._done += work
            self._chosen = self._done >= self._beyond or _looping.get() or self._cached()
        return self._chosen

    def plain(self, *arguments: Any) -> Any:
        """Run the plain form, which is as silent as compiled code about overflow and division by zero."""
        with np.errstate(all="ignore"):
            return self._plain(*arguments)

    @property
    def compiled(self) -> Any:
        """The compiled form."""
        if self._dispatcher is None:
            with _lock:
                self._dispatcher = self._dispatcher or _dispatcher(self.py_func, self.targetoptions)
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        """What numba takes this for, where another kernel calls it."""
        return self.compiled._numba_type_

    def _cached(self) -> bool:
        """Tell whether the compiled form would cost next to nothing."""
        with suppress(Exception):
            return "numba" in sys.modules and bool(self.compiled._cache._cache_file._load_index())
        return False


def compiled(
    beyond: float = 0,
    work: Callable[..., float] = _longest,
    plain: Callable[..., Any] | None = None,
    **options: Any,
) -> Callable[[Callable[..., Any]], Any]:
    """Decorate like `numba.njit`: cached, free of the GIL, and with numpy's rules for division.

    Parameters
    ----------
    beyond
        How much work the plain form may do in one process. With 0 the function is always compiled.
    work
        Gives the work of a call from its arguments. The default is the length of the longest array.
    plain
        The plain form, if it is not the function itself.
    """
    options = {"nogil": True, "error_model": "numpy", **options}
    return partial(Kernel, beyond=beyond, work=work, plain=plain, options=options)


def looping(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function that a sampler will call very often, so that its kernels are compiled at once."""
    token = _looping.set(True)
    try:
        return function(*arguments)
    finally:
        _looping.reset(token)


def jitable(**options: Any) -> Callable[[Function], Function]:
    """Decorate a function that kernels call. It stays plain Python, and is compiled into compiled callers."""

    def decorate(function: Function) -> Function:
        @before_compiling
        def register() -> None:
            from numba.extending import register_jitable

            register_jitable(error_model="numpy", **options)(function)

        return function

    return decorate


def before_compiling(preparation: Function) -> Function:
    """Put off something that needs numba, until a kernel does."""
    _preparations.append(preparation)
    return preparation


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    import numba
    from numba.core.caching import FunctionCache

    class ForgivingCache(FunctionCache):
        """A cache that is damaged or can't be written costs a compilation, not the run."""

        def load_overload(self, *arguments: Any) -> Any:
            with suppress(Exception):
                return super().load_overload(*arguments)
            return None

        def save_overload(self, *arguments: Any) -> None:
            with suppress(Exception):
                super().save_overload(*arguments)

    while _preparations:
        _preparations[0]()
        del _preparations[0]
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError):  # Raised where no folder for the cache is writable.
        dispatcher._cache = ForgivingCache(function)
    return dispatcher
