"""What the case studies that reproduce a paper's tables share."""

from __future__ import annotations

import pandas as pd

from case_studies.pages import PAGES

CASES = PAGES.parents[1] / "tests" / "cases"


def beside(lines):
    """Tabulate (figure, published text, ours), and whether ours rounds to the digits that were printed."""
    table = pd.DataFrame(lines, columns=["figure", "published", "ours"]).set_index("figure")

    def rounds(published, ours):
        digits, _, exponent = published.partition("e")
        unit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        return abs(ours - float(published)) <= unit / 2 * (1 + 1e-9)

    return table.assign(agrees=[rounds(*pair) for pair in table.itertuples(index=False)])
