"""Take the README's picture: the top of the demo's report.

    voltvar demo --out voltvar-demo
    python examples/demo_picture.py voltvar-demo docs/demo.png

It needs playwright, and Chromium on PATH or in VOLTVAR_CHROMIUM.
"""

import os
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

WIDTH_PX = 1160


def main(folder: str, picture: str) -> None:
    chromium = os.environ.get("VOLTVAR_CHROMIUM") or shutil.which("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-lcd-text"])
        page = browser.new_page(
            viewport={"width": WIDTH_PX, "height": 900}, device_scale_factor=0.85
        )
        page.goto((Path(folder).resolve() / "report.html").as_uri())
        page.wait_for_selector("body[data-drawn]")
        bottom_px = page.evaluate(
            "document.querySelector('[data-view=fleet]').getBoundingClientRect().bottom"
        )
        clip = {"x": 0, "y": 0, "width": WIDTH_PX, "height": bottom_px}
        page.screenshot(path=picture, full_page=True, clip=clip)


if __name__ == "__main__":
    main(*sys.argv[1:])
