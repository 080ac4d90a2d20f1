import numpy as np

from case_studies import esa, indent, where_moments_fail


def gaps(table):
    return np.abs(table["ours"] / table["published"].astype(float) - 1)


def test_esa(tmp_path):
    moments, importance, posteriors = esa.main(2000, tmp_path / "figure.png")
    differing = moments[~moments["agrees"]]
    assert differing.index.str.endswith("cv").all() and gaps(differing).max() < 0.004
    assert importance.drop("components' rank share")["agrees"].all()
    assert posteriors.loc["second_order"].all() and posteriors.loc["first_order", "C"] is False


def test_indent(tmp_path):
    table, found = indent.main(500, tmp_path / "figure.png")
    rest = table[~table["agrees"] & ~table.index.str.startswith("entropy")]
    assert gaps(rest).max() < 0.012
    assert gaps(rest[~rest.index.str.startswith("variance")]).max() < 0.001
    assert list(found.components.index[:4]) == ["file3", "file6", "file7", "file8"]


def test_where_moments_fail(tmp_path):
    table = where_moments_fail.main((10, 100_000), 1, tmp_path / "figure.png")
    second = table[table["order"] == "second_order"]
    trusted = second.groupby("executions")["trusted"].mean()
    assert trusted[10] <= 0.5 and trusted[100_000] > 0.8
