"""report.html in a real browser."""

import shutil

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

from tests.made_results import made_entry, made_picture, made_result
from torchheat.report import page

ODD = '"><img src=x onerror="document.title=1"></script> & 温度'


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A folder of pictures, and their entries."""
    folder, entries = tmp_path_factory.mktemp("run"), []
    picture = made_picture(made_result())
    for number, result in enumerate(
        [
            made_result("part 10", misfit=9.5),
            made_result("part 9", "poor_fit", misfit=120.0),
            made_result("broken", "bad_input"),
            made_result(ODD, "no_cavity", misfit=0.9),
        ]
    ):
        entries.append(made_entry(result) | {"message": ODD})
        if result.status != ("bad_input",):
            entries[-1]["picture"] = f"#{number} 50%.png"
            (folder / entries[-1]["picture"]).write_bytes(picture)
    return folder, entries


@pytest.fixture
def report(browser, run, tmp_path):
    """The page, opened far from its pictures' files."""
    folder, entries = run
    page.write_report(folder / "report.html", entries, title=ODD)
    shutil.copy(folder / "report.html", tmp_path)
    browser.get((tmp_path / "report.html").as_uri())
    return browser


def every(browser, selector):
    return browser.find_elements(By.CSS_SELECTOR, selector)


def records(browser):
    return [cell.text for cell in every(browser, "tr:not([hidden]) .record")]


def widths(browser, selector):
    return [image.get_property("naturalWidth") for image in every(browser, selector)]


def test_the_page_holds_its_pictures(report):
    assert widths(report, "tbody img") == [1200] * 3
    assert widths(report, "#viewer img") == [1200]
    assert report.get_log("browser") == []


def test_users_text_stays_text(report):
    assert records(report)[-1] == every(report, "h1")[0].text == ODD
    assert every(report, ".message")[0].text == ODD
    assert report.title.startswith(ODD)


def test_columns_sort_by_value_with_empty_cells_last(report):
    name, status, misfit = every(report, "th")[:3]
    misfit.click()
    assert records(report) == [ODD, "part 10", "part 9", "broken"]
    misfit.click()
    assert records(report) == ["part 9", "part 10", ODD, "broken"]
    name.click()
    assert records(report)[1:] == ["broken", "part 9", "part 10"]
    status.click()
    assert records(report)[:2] == ["broken", "part 9"]


def test_a_click_or_a_key_chooses_the_picture(report):
    every(report, "tbody tr")[1].click()
    assert every(report, "#viewer img")[0].get_attribute("alt") == "part 9"
    every(report, "body")[0].send_keys(Keys.ARROW_DOWN)
    assert every(report, "#viewer")[0].text == "This record has no picture."


def test_an_unsure_row_stands_out_and_can_be_filtered(report):
    sure, unsure = (
        every(report, "tbody tr")[i].find_elements(By.TAG_NAME, "td")[3] for i in (0, 1)
    )
    assert "±" in sure.text and unsure.text.endswith("?")
    assert sure.value_of_css_property("color") != unsure.value_of_css_property("color")
    every(report, "input")[0].send_keys("poor")
    assert records(report) == ["part 9"]


def test_pictures_past_the_size_limit_come_from_their_files(browser, run, monkeypatch):
    folder, entries = run
    monkeypatch.setattr(page, "EMBEDDED_BYTES", (folder / entries[0]["picture"]).stat().st_size)
    page.write_report(folder / "large.html", entries, title="large")
    browser.get((folder / "large.html").as_uri())
    assert [image.get_attribute("alt") for image in every(browser, "[src^='data:']")] == ["part 9"]
    browser.execute_script("return Promise.all([...document.images].map((i) => i.decode()))")
    assert widths(browser, "tbody img") == [1200] * 3
    assert "2 pictures did not fit" in every(browser, "footer")[0].text


@pytest.mark.slow
def test_failures_and_unsure_parts_come_first(browser, tmp_path):
    entries = [
        made_entry(made_result(name)) | {"verdict": verdict, "verdict_reason": ODD, "setup": ODD}
        for name, verdict in zip("abcd", ("pass", "unsure", "fail", "pass"), strict=True)
    ]
    entries[2] |= {"start": "general"}
    page.write_report(tmp_path / "report.html", entries, title="judged")
    browser.get((tmp_path / "report.html").as_uri())
    assert records(browser) == ["c", "b", "a", "d"]
    headings = [cell.text for cell in every(browser, "th")]
    first = dict(zip(headings, (cell.text for cell in every(browser, "td")), strict=False))
    assert (first["Verdict"], first["Setup"], first["Start"]) == ("fail", ODD, "general")
    assert first["Area"] == "314 ± 4 mm²"
    assert first["Message"].splitlines() == [ODD, "A message."]
    assert [chip.text for chip in every(browser, "header .status")][:3] == [
        *("1 fail", "1 unsure", "2 pass")
    ]
