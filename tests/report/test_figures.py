"""What is drawn is what was measured, in both formats and at any size."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import CensoredData, ecdf
from sklearn import metrics

from sdaflow.outcomes.survival import Survival
from sdaflow.report.canvas import Lines, Text
from sdaflow.report.charts import HIGH, Axis, Chart, Row, wrapped
from sdaflow.report.forests import effects_forest
from sdaflow.report.outcome_plots import MOST_POINTS, drawn_samples, scatter, survival_curves
from sdaflow.report.prediction import roc_curve


def curve_of(chart):
    """In the units of the axes: the corner at the foot of each step."""
    points = next(mark for mark in chart.marks if isinstance(mark, Lines) and mark.colour == HIGH).points[0][2:-1:2]
    x, y = points[:, 0] / chart.width, 1 - points[:, 1] / chart.height
    return chart.x.low + x * (chart.x.high - chart.x.low), chart.y.low + y * (chart.y.high - chart.y.low)


def numbers_at_risk(chart):
    cells = [
        int(mark.text)
        for mark in chart.marks
        if isinstance(mark, Text) and mark.y == chart.bottom and mark.text.isdigit()
    ]
    return dict(zip(chart.x.ticks, cells, strict=True))


def survival(**keys):
    rng = np.random.default_rng(0)
    time, event = rng.integers(1, 15, 60).astype(float), rng.integers(2, size=60)
    outcome = Survival(time, event, **{key: make(time, event) for key, make in keys.items()})
    return outcome, survival_curves(outcome, "years", {"all": (time > 0, HIGH)})


def test_the_kaplan_meier_curve_is_scipys():
    outcome, chart = survival()
    x, y = curve_of(chart)
    reference = ecdf(CensoredData.right_censored(outcome.values, outcome.event == 0)).sf
    assert len(x) > 8 and y == pytest.approx(reference.evaluate(x + 1e-6))
    assert numbers_at_risk(chart)[0] == 60 and numbers_at_risk(chart)[10] == (outcome.values >= 10).sum()


def test_with_a_competing_event_and_no_censoring_the_curve_is_the_share_that_had_the_event():
    outcome, chart = survival(competing=lambda time, event: 1 - event)
    x, y = curve_of(chart)
    assert len(x) > 8 and y == pytest.approx([np.mean(outcome.event * (outcome.values <= at + 1e-6)) for at in x])


def test_nobody_is_at_risk_before_entry():
    outcome, chart = survival(entry=lambda time, event: np.maximum(time - 6.5, 0))
    at_risk = numbers_at_risk(chart)
    assert at_risk[10] == ((outcome.entry < 10) & (outcome.values >= 10)).sum() and 0 < max(at_risk.values()) < 45


def test_the_roc_curve_is_scikit_learns():
    rng = np.random.default_rng(0)
    positive, scores = rng.random(50) < 0.4, rng.integers(8, size=50).astype(float)
    assert np.allclose(roc_curve(positive, scores), metrics.roc_curve(positive, scores, drop_intermediate=False)[:2])


@given(
    st.lists(st.floats(-1e12, 1e12).map(lambda value: round(value, 9)), min_size=1, max_size=4), st.text(max_size=30)
)
def test_any_numbers_and_any_text_give_valid_files(values, text):
    axis = Axis.over(text, values)
    assert axis.low <= min(values) <= max(values) <= axis.high and 1 <= len(axis.ticks) <= 7
    chart = Chart(axis, Axis.named(text, [text]))
    chart.points(values, 0, label=text)
    picture = chart.picture("a", text)
    assert ElementTree.fromstring(picture.svg).tag.endswith("svg") and picture.pdf.startswith(b"%PDF")


def test_the_pdf_has_the_svgs_texts_and_lines():
    chart = scatter(np.arange(30.0), np.arange(30.0) % 7, "Age <years>", "GBP5")
    picture = chart.picture("a", "A title")
    texts = [element.text for element in ElementTree.fromstring(picture.svg) if element.tag.endswith("text")]
    assert re.findall(r"\((.*)\) Tj", picture.pdf.decode("latin-1")) == texts and "Age <years>" in texts
    starts = re.findall(rb"M(-?[\d.]+ -?[\d.]+)", picture.svg)
    assert len(starts) > 30 and re.findall(rb"(-?[\d.]+ -?[\d.]+) m ", picture.pdf) == starts


def test_a_forest_plot_puts_an_interval_between_the_ticks_of_its_ends():
    marks = effects_forest([Row("a", tuple(np.log([2, 1, 5])), ["2 (1 to 5)"])], "odds ratio", True, ["Estimate"])
    ticks = {mark.text: mark.x for mark in marks if isinstance(mark, Text)}
    (line,) = (mark for mark in marks if isinstance(mark, Lines) and mark.width == 1)
    assert line.points[0, :, 0] == pytest.approx([ticks["1"], ticks["5"]])


def test_50000_samples_give_small_figures_that_keep_a_rare_class_in_sight():
    rng = np.random.default_rng(0)
    time, event = rng.exponential(size=50_000), (rng.random(50_000) < 0.002).astype(int)
    shown = drawn_samples(event)
    assert len(shown) <= MOST_POINTS and event[shown].sum() == event.sum()
    curves = survival_curves(Survival(time, event), "years", {"all": (time > 0, HIGH)})
    assert curves.y.low > 0.95
    assert all(
        len(chart.picture("a", "").svg) < 30_000 for chart in (curves, scatter(time, rng.random(50_000), "x", "y"))
    )


def test_no_label_breaks_inside_a_number():
    assert wrapped("censored 0.05481 to 6.171", 6) == ["censored", "0.05481\N{EN DASH}", "6.171"]
