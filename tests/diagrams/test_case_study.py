import pytest

from case_studies import pages, variance_decomposition


@pytest.mark.slow
def test_the_variance_decomposition_says_what_its_page_does(tmp_path):
    tables = variance_decomposition.main(2000, tmp_path / "figure.png")
    shares, sds = tables["shares"], tables["methods"].sd
    assert shares.failures.idxmax() == "gateway"
    assert shares.variance["node"] == pytest.approx(0.914, abs=5e-4)
    assert shares["sd after testing"].idxmin() == "node"
    assert sds["draws"] == pytest.approx(sds["exact posterior"], rel=0.1)
    assert list(sds[1:]) == pytest.approx([0.00503, 0.00341, 0.00253], abs=5e-6)
    assert (tmp_path / "figure.png").stat().st_size > 0
    assert variance_decomposition.blocks(tables)["variance"] in (pages.PAGES / "papers.md").read_text("utf-8")
