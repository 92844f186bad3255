"""The report as a PDF. A browser prints it, so that it is the same document as the page."""

import os
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from hemap_common.errors import HemapError
from hemap_common.files.folders import write_atomically

_BROWSERS = "chromium", "chromium-browser", "google-chrome", "microsoft-edge"
_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--no-pdf-header-footer"),
)
_PATIENCE = 300
"""Seconds."""


def print_page(page: Path, pdf: Path) -> Path:
    """Print the HTML file `page` to the file `pdf`, and return that path.

    Raises:
        HemapError: No Chromium, Chrome or Edge is on the path, or it failed.
    """
    remedy = f"open {page} in a browser and print it"
    if not (browser := next(filter(None, map(shutil.which, _BROWSERS)), None)):
        raise HemapError(f"A PDF needs Chromium, Chrome or Edge. Install one, or {remedy}.")
    # Beside the page, since a browser from a snap has a /tmp of its own.
    with TemporaryDirectory(prefix="printing-", dir=page.resolve().parent) as scratch:
        printed = Path(scratch, pdf.name)
        command = [browser, *_FLAGS, f"--user-data-dir={scratch}", f"--print-to-pdf={printed}"]
        command += ["--no-sandbox"] * (os.geteuid() == 0)  # It refuses to run as root otherwise.
        try:
            url = page.resolve().as_uri()
            subprocess.run([*command, url], capture_output=True, timeout=_PATIENCE, check=True)
            data = printed.read_bytes()
        except (subprocess.SubprocessError, OSError) as error:
            raise HemapError(f"{browser} could not print the report. Instead, {remedy}.") from error
    write_atomically(pdf, data)
    return pdf
