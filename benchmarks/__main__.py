"""Run the benchmarks, and write their rows into docs/benchmarks.md."""

from __future__ import annotations

import argparse
import importlib
import os
import platform
import re
import sys
import traceback
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from bayesrel._support.files import write_text
from benchmarks.harness import Result

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.parent / "docs" / "benchmarks.md"
BEGIN, FINISH = "<!-- table: begin -->", "<!-- table: end -->"
HEADER = "| Work | Beside | Target | Ours | Peer | Ratio | Met |\n|---|---|---|---|---|---|---|"
FIRST = ("commands", "fit", "solve", "counting", "moments")
"""The sections that lead the page."""
PACKAGES = ("numpy", "scipy", "numba", "pymc", "arviz", "duckdb", "stormpy")


def main(arguments: list[str] | None = None) -> int:
    """Run the named benchmarks, or all. The exit status is 1 if one broke, not if it missed a target."""
    found = sorted(path.stem.removeprefix("bench_") for path in FOLDER.glob("bench_*.py"))
    known = list(dict.fromkeys([*FIRST, *found]))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="small sizes; leaves the docs as they are")
    parser.add_argument("--page", type=Path, help="the page to write, in place of docs/benchmarks.md")
    options = parser.parse_args(arguments)
    if unknown := sorted(set(options.names) - set(known)):
        parser.error(f"no benchmark is called {', '.join(unknown)}; there are: {', '.join(known)}")
    page = options.page or (None if options.quick else PAGE)
    status = 0
    for name in options.names or known:
        try:
            section = run(name, options.quick)
        except Exception:
            traceback.print_exc()
            print(f"The benchmark {name} broke, so its rows are left as they were.", file=sys.stderr)
            status = 1
            continue
        if page:
            before = page.read_text(encoding="utf-8") if page.exists() else "# Benchmarks\n"
            write_text(page, with_section(before, name, section, known))
    return status


def run(name: str, quick: bool) -> str:
    """Run one benchmark, printing its rows as they come, and give its section of the page."""
    module = importlib.import_module(f"benchmarks.bench_{name}")
    # Until a large block has been freed, glibc gives memory back at once, and a peer that makes many
    # temporary arrays spends most of its time on page faults. No result should depend on what ran before.
    bytearray(30_000_000)
    title = getattr(module, "TITLE", name.capitalize())
    print(f"\n{title}\n\n{HEADER}", flush=True)
    rows = []
    for result in module.measure(quick):
        rows.append(row(result))
        print(rows[-1], flush=True)
    sizes = " Quick run, at small sizes." if quick else ""
    return "\n".join([f"## {title}", "", HEADER, *rows, "", machine() + sizes])


def row(result: Result) -> str:
    """Write a result as a line of a Markdown table."""
    verdict = {True: "yes", False: "**no**", None: ""}[None if result.met is None else bool(result.met)]
    if not result.met:
        verdict = ": ".join(filter(None, (verdict, result.reason)))
    cells = (result.work, result.beside, result.target, result.ours, result.peer, result.ratio, verdict)
    return "| " + " | ".join(" ".join(str(cell).replace("|", "\\|").split()) for cell in cells) + " |"


def with_section(page: str, name: str, section: str, known: Iterable[str]) -> str:
    """Replace one benchmark's section between the markers, and keep those of the other known ones."""
    if BEGIN not in page or FINISH not in page:
        page = f"{page}\n{BEGIN}\n{FINISH}\n"
    head, rest = page.split(BEGIN, 1)
    table, tail = rest.split(FINISH, 1)
    pieces = re.split(r"<!-- benchmark: (\w+) -->", table)
    sections = {**dict(zip(pieces[1::2], pieces[2::2], strict=True)), name: section}
    kept = [f"<!-- benchmark: {key} -->\n\n{sections[key].strip()}\n" for key in known if key in sections]
    return "\n".join([head + BEGIN, *kept, FINISH + tail])


def machine() -> str:
    """Describe the hardware and the versions."""
    processor = platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    versions = [f"Python {platform.python_version()}"]
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    hardware = f"{processor}, {os.cpu_count()} cores, {memory:.0f} GB, {platform.system()}"
    return f"Measured on {hardware}, with {', '.join(versions)}."


if __name__ == "__main__":
    sys.exit(main())
