import base64
import csv
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import matplotlib
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import fluidq
from fluidq.report.words import percent
from tests.helpers import KINDS, two_states

MARKUP = "<script>window.ran = 1</script><img src=x onerror='window.ran = 1'> {{ 7 * 7 }} $x^$ &amp;"
MODEL = two_states(name=MARKUP, states=[MARKUP, "=1+1"], buffer=2)


@pytest.fixture(scope="module")
def result():
    return fluidq.validate(MODEL, seed=1, events=200_000)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None and not os.environ.get("FLUIDQ_REQUIRE_BROWSER"):
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def opened(browser, file):
    """Open a page at a phone's width, and check all that every page owes."""
    page, faults = browser.new_page(viewport={"width": 375, "height": 700}, bypass_csp=True), []
    page.on("pageerror", lambda event: faults.append(event))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: request.url.startswith(("data:", file.as_uri())) or faults.append(request.url))
    page.goto(file.as_uri())
    assert not faults
    assert page.evaluate("window.ran === undefined && document.scripts.length === 0")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert file.stat().st_size < 2_000_000
    return page


def test_a_report_loads_and_keeps_text_as_text(browser, result, tmp_path):
    page = opened(browser, result.to_html(tmp_path / "report.html"))
    assert page.inner_text("h1") == MARKUP
    assert page.get_by_role("cell", name=MARKUP, exact=True).count() == 1
    assert page.text_content("#verdict") == "agree"
    assert page.get_by_text("Worst check").bounding_box()["y"] < 650
    assert page.locator("img").count() >= 8
    assert "--seed 1 --events 200000" in page.inner_text("pre")
    table = base64.b64decode(page.get_attribute("a[download='checks.csv']", "href").partition(",")[2]).decode()
    rows = list(csv.DictReader(table.splitlines()))
    assert [row["status"] for row in rows] == [check.status for check in result.checks]
    assert float(rows[0]["exact"]) == result.checks[0].exact


def test_every_other_page(browser, result, tmp_path):
    wrong = fluidq.validate(MODEL, seed=1, events=20_000, solution=SimpleNamespace(p_empty=float("nan")))
    subjects = {
        "disagree": wrong,
        "inconclusive": fluidq.validate(KINDS["qbd"].replace(name=MARKUP), seed=1, events=1),
        "index": {"a #1.html": result, "b.html": wrong},
        "sweep": fluidq.sweep(MODEL, {"buffer": [1, 2], "name": [MARKUP, "b"]}, ["p_full"], events=1000),
        "fuzz": fluidq.fuzz(1, seed=1, solver=lambda model: int(MARKUP)),
    }
    for name, subject in subjects.items():
        page = opened(browser, fluidq.report.write(subject, tmp_path / f"{name}.html"))
        assert MARKUP in page.inner_text("body").replace("\\'", "'")


def test_results_draw_on_the_users_axes(result):
    subjects = [
        (result, "peak", "P(peak > x)"),
        (result, None, "measure"),
        (fluidq.simulate.sample_path(MODEL, seed=1), None, "level (volume)"),
        (fluidq.sweep(MODEL, {"buffer": [1, 2]}), "p_full", "p_full"),
    ]
    axes = Figure().subplots(4)
    for ax, (subject, measure, label) in zip(axes, subjects, strict=True):
        assert fluidq.report.plot(subject, measure, ax=ax) is ax
        assert (ax.get_ylabel(), bool(ax.get_xlabel()), ax.has_data()) == (label, True, True)
    assert axes[2].get_legend_handles_labels()[1] == ["peak", "valley", "loss period"]


def test_a_notebook_gets_no_markup(result):
    assert "<script>" not in result._repr_html_()
    assert "p_empty" in result._repr_html_()


def test_an_interrupted_write_leaves_the_old_file(result, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (file := tmp_path / "result.json").write_text("old")
    monkeypatch.setattr(os, "fsync", interrupt)
    for write in (result.to_json, result.to_html):
        with pytest.raises(KeyboardInterrupt):
            write(file)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_reports_from_several_threads_leave_the_users_settings(result, tmp_path):
    with matplotlib.rc_context({"font.size": 17, "axes.spines.top": True}):
        before = dict(matplotlib.rcParams.copy())
        with ThreadPoolExecutor(3) as pool:
            pages = list(pool.map(result.to_html, [tmp_path / f"{number}.html" for number in range(3)]))
        assert dict(matplotlib.rcParams.copy()) == before
    assert len({page.read_text("utf-8") for page in pages}) == 1


def test_a_claim_stands_beside_the_solution_and_the_simulation(browser, tmp_path):
    solved = fluidq.solve(MODEL).p_full
    claimed = fluidq.validate(MODEL, seed=1, events=20_000, solution=SimpleNamespace(p_full=1.002 * solved))
    page = opened(browser, claimed.to_html(tmp_path / "report.html"))
    heading, row = (page.locator("#checks tr").nth(index).locator("th, td").all_inner_texts() for index in (0, 1))
    cells = dict(zip(heading, row, strict=True))
    assert [float(cells[name]) for name in ("claimed", "solved")] == pytest.approx([1.002 * solved, solved], 1e-5)
    assert float(cells["simulated"]) == pytest.approx(solved, 0.2)
    assert (cells["claim off by"], cells["status"]) == ("0.002", "disagree")


def test_a_wide_screen_shows_the_notes_without_scrolling(browser, result, tmp_path):
    page = opened(browser, result.to_html(tmp_path / "report.html"))
    page.set_viewport_size({"width": 1280, "height": 700})
    assert page.locator("#checks").evaluate("table => table.offsetWidth <= table.parentElement.clientWidth")


def test_a_count_is_drawn_in_whole_steps():
    result = fluidq.validate(fluidq.examples.path("pump"), seed=1, events=200_000)
    ax = fluidq.report.plot(result, "regime", ax=Figure().subplots())
    assert [line.get_drawstyle() for line in ax.lines if line.get_label() == "solved"] == ["steps-post"]
    assert not any(ax.get_xticks() % 1)


def test_a_small_percentage_is_written_out():
    shown = [percent(share) for share in (0, 9.8e-7, 1.2e-8, 1e-12, 0.001, 0.5, 1)]
    assert shown == ["0%", "0.000098%", "0.0000012%", "1e-10%", "0.1%", "50%", "100%"]
