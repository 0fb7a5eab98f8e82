"""Run the demo, and keep a picture of the top of its report.

python -m doctools.report_picture
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from ax_priorbo import cli
from doctools import DOCS, pictures

_WIDTH, _HEIGHT = 1040, 1510  # down to the end of the second card


def main() -> None:
    """Write the picture."""
    with TemporaryDirectory() as folder:
        report = Path(folder, "report.html")
        cli.main(["demo", "--report", str(report)])
        picture = pictures.of_page(report.read_text("utf-8"), _WIDTH, _HEIGHT)
    (DOCS / "images" / "report.png").write_bytes(picture)


if __name__ == "__main__":
    main()
