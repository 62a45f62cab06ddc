"""The turnable view of a plate, in a real browser."""

import io
import shutil

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

from tests.made_plates import made_plate_result
from torchheat.api.result import concatenate

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The report, far from the files that it was made with."""
    folder, alone = tmp_path_factory.mktemp("run"), tmp_path_factory.mktemp("alone")
    concatenate([made_plate_result(), made_plate_result("sound", "no_cavity")]).save(folder)
    return shutil.copy(folder / "report.html", alone / "report.html")


@pytest.fixture
def canvas(browser, page):
    browser.get(page.as_uri())
    return browser.find_element(By.TAG_NAME, "canvas")


def pixels(canvas):
    canvas.parent.execute_async_script(
        "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"
    )
    return np.asarray(Image.open(io.BytesIO(canvas.screenshot_as_png)).convert("RGB"), int)[
        40:-40, 4:-4
    ]


def roof(image):
    """The pixels that have a colour of depth, which the unseen side and the plate lack."""
    return np.ptp(image, axis=2) > 60


def test_dragging_turns_it_from_the_roof_to_the_unseen_side(browser, canvas):
    first = pixels(canvas)
    ActionChains(browser).drag_and_drop_by_offset(canvas, 45, 120).perform()
    above = roof(pixels(canvas))
    # From above, with no turn, the defect is a disc in the upper left of the view.
    rows, columns = np.nonzero(above)
    assert np.ptp(rows) == pytest.approx(np.ptp(columns), rel=0.05)
    assert rows.mean() < len(above) / 2 and columns.mean() < above.shape[1] / 2
    for _ in range(2):
        ActionChains(browser).drag_and_drop_by_offset(canvas, 0, -160).perform()
    assert roof(pixels(canvas)).sum() < above.sum() / 5
    ActionChains(browser).double_click(canvas).perform()
    assert np.array_equal(pixels(canvas), first)
    assert "unseen" in browser.find_element(By.CLASS_NAME, "key").text
    assert browser.get_log("browser") == []


def test_keys_turn_it_and_leave_the_row_chosen(browser, canvas):
    first = roof(pixels(canvas)).sum()
    canvas.send_keys(Keys.ARROW_DOWN * 4)
    assert roof(pixels(canvas)).sum() > 1.2 * first
    browser.find_elements(By.CSS_SELECTOR, "tbody tr")[1].click()
    assert not browser.find_elements(By.TAG_NAME, "canvas")
