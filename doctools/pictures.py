"""Turn pages and figures into small PNG files. Chromium draws those that need JavaScript."""

import io
import os
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import plotly.io
from PIL import Image

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")
_FIGURE_WIDTH, _FIGURE_HEIGHT = 900, 420
_WINDOW_FRAME = 200  # pixels; the window is larger than the page that it shows


def compact(picture: Image.Image) -> bytes:
    """Return the picture as a PNG with a palette, which is all that a plot needs."""
    png = io.BytesIO()
    colours = picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    colours.save(png, "PNG", optimize=True)
    return png.getvalue()


def of_page(html: str, width: int, height: int) -> bytes:
    """Return the top of a page that needs no other file."""
    browser = next(filter(None, map(shutil.which, _BROWSERS)), None)
    if browser is None:
        raise FileNotFoundError(f"Pictures need one of {_BROWSERS}: apt-get install chromium")
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        page, shot = Path(folder, "page.html"), Path(folder, "shot.png")
        page.write_text(html, "utf-8")
        command = [browser, "--headless", "--no-first-run", "--hide-scrollbars"]
        command += [f"--disable-{part}" for part in _QUIET]
        command += ["--no-sandbox"] if os.geteuid() == 0 else []
        command += [f"--user-data-dir={folder}/profile", f"--screenshot={shot}"]
        command += [f"--window-size={width},{height + _WINDOW_FRAME}", "--virtual-time-budget=5000"]
        subprocess.run([*command, page.as_uri()], capture_output=True, check=True, timeout=300)
        with Image.open(shot) as picture:
            return compact(picture.crop((0, 0, width, height)))


def of_figure(figure: dict[str, Any]) -> bytes:
    """Return a Plotly figure, given as its `data` and `layout`."""
    height = figure["layout"].get("height", _FIGURE_HEIGHT)
    plot = plotly.io.to_html(
        figure,
        config={"staticPlot": True},
        full_html=False,
        default_width=_FIGURE_WIDTH,
        default_height=height,
        validate=False,
    )
    return of_page(f'<meta charset="utf-8"><body style="margin: 0">{plot}', _FIGURE_WIDTH, height)
