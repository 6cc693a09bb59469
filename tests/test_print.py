"""Figures and tables for a paper."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection
from matplotlib.legend import Legend
from matplotlib.text import Text

import lsfd_opt as lo
from lsfd_opt.files.formats.latex import write_latex

RECEIVERS = ["mr/lsfd", "lp-mmse/lsfd", "p-mmse/single-layer"]
RULES = ["full-power", "fractional", "max-min", "sum-se"]
TWELVE = [f"mmse/{receiver}/{rule}" for receiver in RECEIVERS for rule in RULES]


def users_of(schemes, **vary):
    rows = itertools.product(*vary.values(), range(3), schemes, range(5))
    table = pd.DataFrame(rows, columns=[*vary, "drop", "scheme", "user"])
    return table.assign(se=np.random.default_rng(0).gamma(4, size=len(table)), status="ok")


def shown_texts(figure):
    figure.draw_without_rendering()
    beyond = set()  # Matplotlib keeps labels for ticks outside the limits, but does not draw them.
    for axis in (x for ax in figure.axes for x in (ax.xaxis, ax.yaxis)):
        low, high = axis.get_view_interval()
        beyond |= {x.label1 for x in axis.majorTicks if not low <= x.get_loc() <= high}
    return [x for x in figure.findobj(Text) if x.get_visible() and x.get_text() and x not in beyond]


def legend_of(figure):
    return [" ".join(text.get_text().split()) for text in figure.findobj(Legend)[0].get_texts()]


@pytest.mark.parametrize(
    ("plot", "schemes", "vary"),
    [
        (lo.plot_cdf, TWELVE, {}),
        (
            lo.plot_cdf,
            [f"Scheme {i}, with a name that is far too long " * 2 for i in range(12)],
            {},
        ),
        (lo.plot_cdf, TWELVE, {"antennas": [2, 4]}),
        (lo.plot_sweep, TWELVE, {"antennas": [2, 4, 8]}),
    ],
)
def test_nothing_is_clipped_or_overprinted_in_one_column(plot, schemes, vary):
    figure = plot(users_of(schemes, **vary), metric="se", size="ieee-column")
    texts = shown_texts(figure)
    boxes = [text.get_window_extent() for text in texts]
    assert figure.get_figwidth() == 3.5
    assert {text.get_fontsize() for text in texts} == {8}
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert not any(figure.legends[0].get_window_extent().overlaps(ax.bbox) for ax in figure.axes)


def test_colour_shows_the_combiner_and_line_style_the_power_rule():
    figure = lo.plot_cdf(users_of(TWELVE), metric="se", size="ieee-column")
    lines = np.reshape(figure.axes[0].lines, (3, 4))
    assert [len({line.get_color() for line in row}) for row in lines] == [1, 1, 1]
    assert [len({line.get_linestyle() for line in column}) for column in lines.T] == [1] * 4
    assert len({(line.get_color(), line.get_linestyle()) for line in lines.flat}) == 12
    assert legend_of(figure)[10] == "P-MMSE, max-min"


def test_a_legend_leaves_out_what_all_curves_share():
    schemes = ["ls/mr/lsfd/fractional@0.5", "ls/mr/lsfd/max-min"]
    assert legend_of(lo.plot_cdf(users_of(schemes), metric="se")) == ["fractional (0.5)", "max-min"]


def test_fonts_are_embedded_as_truetype(tmp_path):
    lo.plot_cdf(users_of(TWELVE), metric="se", size=(4, 4), path=tmp_path / "a.pdf")
    content = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in content
    assert b"/Type3" not in content
    assert b"/MediaBox [ 0 0 288 288 ]" in content


@pytest.mark.parametrize(
    ("size", "words"), [("column", "ieee-column"), (88, "inches"), ((3, 2), "height")]
)
def test_a_size_that_cannot_work_is_refused(size, words):
    with pytest.raises(lo.InputError, match=words):
        lo.plot_cdf(users_of(TWELVE), metric="se", size=size)


@pytest.mark.parametrize("preset", ["paper", "cell-free-book", "three-slope"])
def test_links_stay_inside_the_axes(preset):
    ax = lo.plot_network(lo.Scenario.preset(preset).drop(0)).axes[0]
    links = [x.get_segments() for x in ax.collections if isinstance(x, LineCollection)]
    ends = np.concatenate(links).reshape(-1, 2)
    assert (ends >= ax.viewLim.min).all()
    assert (ends <= ax.viewLim.max).all()


def test_text_stays_text_in_latex(tmp_path):
    names = [r"\input{x}", "50% & $a_1^2$ #~", "[a] <b>|c -- d\ne"]
    write_latex(tmp_path / "a.tex", [["Scheme"], *([name] for name in names)], text_columns=1)
    assert (tmp_path / "a.tex").read_text().splitlines()[4:7] == [
        r"\textbackslash{}input\{x\} \\",
        r"50\% \& \$a\_1\textasciicircum{}2\$ \#\textasciitilde{} \\",
        r"{[}a] \textless{}b\textgreater{}\textbar{}c -{}- d e \\",
    ]


def test_a_problem_file_labels_its_schemes(cli, tmp_path):
    (tmp_path / "a.toml").write_text(
        "[scenario]\nantennas = 8\n[sweep]\ndrops = 2\n[sweep.schemes]\n"
        '"Ours, 100% $fair$" = "mmse/mr/lsfd/max-min"\n"=Usual" = "mmse/mr/lsfd/fractional"\n'
    )
    flags = ["--out", tmp_path / "out", "--metric", "se", "--size", "3.5x3", "--workers", 1]
    assert cli("sweep", tmp_path / "a.toml", *flags)[0] == 0
    assert r"Ours, 100\% \$fair\$ &" in (tmp_path / "out" / "likely_se.tex").read_text()
    assert ",=Usual" not in (tmp_path / "out" / "users.csv").read_text()
    figure = lo.plot_cdf(lo.load_sweep(tmp_path / "out", table="users"), metric="se")
    assert legend_of(figure) == ["Ours, 100% $fair$", "=Usual"]
