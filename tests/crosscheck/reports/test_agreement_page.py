"""The agreement report, as a reader meets it in a browser and on GitHub."""

import re
import shutil

import pytest
from support import GOLDEN, shipped_case

import crosscheck
import pymed
from crosscheck.cases.case import load_case
from crosscheck.gate.report import calls
from crosscheck.references.check import check_of

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
NAMES = (
    "exact-logit-logit",
    "exactmed-binary",
    "mediation-logit-quasi-bayes",
    "exact-gamma",
    "polr-design",
    "polr-probit",
)


@pytest.fixture(scope="module")
def agreement(tmp_path_factory):
    """Of the six cases, polr-probit disagrees."""
    root = tmp_path_factory.mktemp("report")
    shutil.copytree(GOLDEN / "data", root / "data")
    for name in NAMES:
        folder = shutil.copytree(shipped_case(name), root / "cases" / name)
    with (folder / "expected.csv").open("a") as file:
        file.write("effects,d1 | 1,1\n")
    return crosscheck.run(root, oracle="golden")


@pytest.fixture(scope="module")
def folder(agreement, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    agreement.write(out)
    return out


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser, folder):
    page, troubles = browser.new_context(offline=True).new_page(), []
    page.on("pageerror", troubles.append)
    page.on("requestfailed", troubles.append)
    page.goto((folder / "agreement.html").as_uri())
    yield page
    assert troubles == []


def shown(page):
    return page.locator("#cases .name:visible").all_inner_texts()


def test_the_verdict_and_the_picture_lead_and_failures_come_first(page):
    assert "5 of 6 cases agree" in page.locator("h1 + p").inner_text()
    limit = page.locator(".limit").evaluate("line => line.getBoundingClientRect().x")
    marks = page.locator(".errors a").evaluate_all(
        "all => all.map(a => [a.textContent, a.getBoundingClientRect().x])"
    )
    assert len(marks) == len(NAMES)
    assert [name for name, x in marks if x > limit] == ["polr-probit: disagrees"]
    assert shown(page)[0] == "polr-probit"
    assert "Indirect, treated (d1), category 1" in page.locator("details[open]").inner_text()


def test_cases_are_filtered_and_sorted(page):
    page.select_option("[name=order]", "name")
    assert shown(page) == sorted(NAMES)
    page.select_option("[name=order]", "ratio")
    assert shown(page)[:2] == ["polr-probit", "exactmed-binary"]
    page.select_option("[name=reference]", "MASS::polr")
    page.select_option("[name=verdict]", "agrees")
    assert shown(page) == ["polr-design"]
    page.fill("[name=text]", "no such case")
    assert page.locator("output").inner_text() == "0 of 6 shown"


def test_a_mark_opens_its_case_even_if_a_filter_hid_it(page):
    page.fill("[name=text]", "polr")
    page.locator(".errors a", has_text="quasi-bayes").locator("circle").click()
    text = page.locator("details[data-name$=quasi-bayes][open]").inner_text()
    for part in ("out <- mediate(", "out = r.mediate(", "Total (tau)", "mediation 4.5.1"):
        assert part in text


def test_the_page_fits_a_phone_and_a_sheet_of_paper(page):
    page.evaluate("document.querySelectorAll('details').forEach(own => own.open = true)")
    for width, media in ((360, "screen"), (720, "print")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(media=media)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not page.locator("#controls").is_visible()


def test_the_page_reads_without_its_script(browser, folder):
    page = browser.new_context(java_script_enabled=False).new_page()
    page.goto((folder / "agreement.html").as_uri())
    assert (len(shown(page)), page.locator("#controls").is_visible()) == (len(NAMES), False)


def test_methods_are_compared_only_on_one_question(folder):
    text = (folder / "agreement.md").read_text("utf-8")
    section = re.search(r"## Methods side by side(.*?)\n## ", text, re.DOTALL)[1]
    assert [name for name in NAMES if name in section] == list(NAMES[:3])
    assert section.count("| Method |") == 1


def test_a_short_summary_is_added_to_githubs(agreement, tmp_path, monkeypatch):
    summary = tmp_path / "summary.md"
    summary.write_text("An earlier step\n")
    monkeypatch.setenv("GITHUB_STEP_SUMMARY", str(summary))
    agreement.write(tmp_path)
    text = summary.read_text("utf-8")
    assert text.startswith("An earlier step\n")
    assert "polr-probit: disagrees" in text
    assert len(text) < 2000


@pytest.mark.filterwarnings("ignore::pymed.PymedWarning")
@pytest.mark.parametrize(
    "name", ["mediation-logit-quasi-bayes", "medflex-rcompat-robust", "polr-weights", "svyglm"]
)
def test_the_calls_that_are_shown_run(name, r_with):
    case = load_case(shipped_case(name) / "case.toml")
    check, data = check_of(case), case.data()
    exec(calls.python_call(check, None), {"pymed": pymed, "data": data})
    if name != "svyglm":
        script = (
            "reference <- function(data, ...) {\nlibrary(mediation); library(medflex)\n"
            "list2env(list(data = data), globalenv())\n"
            f"evalq({{{calls.r_call(check)}}}, globalenv())\n"
            "c(ran = 1)}"
        )
        live = r_with("mediation", "medflex")
        answer = live.ask_script(script, [], data, {}, {}, ())
        assert answer.values == {("effects", "ran"): 1}
