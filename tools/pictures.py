"""A plot as a PNG file for the docs, drawn by the system's Chromium."""

import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

from coopnav.report.page import document, embedded


def save_picture(figure, path: Path, width: int = 760) -> None:
    path.parent.mkdir(exist_ok=True)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": width + 40, "height": 900})
        page.set_content(document("plot", [embedded(figure, "plot")]), timeout=120_000)
        page.wait_for_selector("#plot .main-svg")
        page.locator("#plot").screenshot(path=path, style=".modebar { display: none }")
