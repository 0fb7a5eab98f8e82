"""Makes the manual's outputs, pictures and site; see CONTRIBUTING.md."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS, TUTORIALS = ROOT / "docs", ROOT / "tutorials"
