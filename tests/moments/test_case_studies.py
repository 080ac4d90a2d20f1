import numpy as np

from case_studies import esa, indent, pages, where_moments_fail


def gaps(table):
    return np.abs(table["ours"] / table["published"].astype(float) - 1)


def test_esa(tmp_path):
    moments, importance, posteriors = esa.main(2000, tmp_path / "figure.png")
    differing = moments[~moments["agrees"]]
    assert differing.index.str.endswith("cv").all() and gaps(differing).max() < 0.004
    assert importance.drop("components' rank share")["agrees"].all()
    assert posteriors.loc["second_order"].all() and posteriors.loc["first_order", "C"] is False
    assert "| C, second order, cv | 0.1589 | 0.1593 |" in pages.rewritten(
        "papers.md", esa.blocks(moments, importance)
    )


def test_indent(tmp_path):
    table, found, means = indent.main(500, tmp_path / "figure.png")
    rest = table[~table["agrees"] & ~table.index.str.startswith("entropy")]
    assert gaps(rest).max() < 0.012
    assert gaps(rest[~rest.index.str.startswith("variance")]).max() < 0.001
    assert list(found.components.index[:4]) == ["file3", "file6", "file7", "file8"]
    assert indent.blocks(table, found, means)["indent"] in (pages.PAGES / "papers.md").read_text("utf-8")


def test_where_moments_fail(tmp_path):
    table = where_moments_fail.main((10, 100_000), 1, tmp_path / "figure.png")
    second = table[table["order"] == "second_order"]
    assert second[second["executions"] == 100_000]["trusted"].mean() > 0.8
    few = table[table["executions"] == 10]
    loop = few["system"].str.startswith("A loop")
    assert few[loop & (few["value"] == 1)]["trusted"].all()  # All but linear.
    assert not few[loop & (few["value"] >= 100)]["trusted"].any()
    # Of the variance of a product of three Beta(1, 11), first order has 48%. Second order has 89%, which is
    # so near the tolerance that its verdict goes either way.
    assert not few[~loop & (few["order"] == "first_order")]["trusted"].any()
