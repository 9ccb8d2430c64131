"""Summaries in text, HTML and LaTeX."""

from html.parser import HTMLParser

import pytest
from samples import DENTAL, dental_model, every_kind_of_result

LABEL = r"<b>m</b> & 50% $x_1$ #{a}\ ~^"


class Reader(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("kind", "res"), every_kind_of_result(DENTAL.replace({"male": LABEL})).items()
)
def test_labels_stay_text(kind, res):
    summary = res.summary()
    page = Reader(summary._repr_html_())
    assert (
        LABEL in summary.as_text()
        and LABEL in summary.as_csv()
        and LABEL in page.text
        and "b" not in page.tags
    )
    assert (
        r"\& 50\% \$x\_1\$ \#\{a\}\textbackslash{} $\sim$\textasciicircum{}" in summary.as_latex()
    )
    assert "<b>" not in summary.as_latex()


def test_every_form_has_the_whole_report():
    summary = dental_model().fit(reml=True).summary(alpha=0.1)
    # The likelihood, a coefficient and its standard error are nlme's.
    parts = [
        "distance",
        "AR(1)",
        "27 used",
        "REML, converged",
        "222.294",
        "17.3206",
        "1.6393",
        "rho",
        "[0.05",
        "Satterthwaite",
    ]
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), repr(summary)):
        assert [part for part in parts if part not in text] == []
    assert max(map(len, str(summary).splitlines())) == 78 and len(summary.tables) == 3


def test_small_numbers_keep_their_digits():
    assert (
        "1.732e-08"
        in dental_model(data=DENTAL.assign(distance=DENTAL["distance"] / 1e9))
        .fit()
        .summary()
        .as_text()
    )
