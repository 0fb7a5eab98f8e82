"""`python -m ax_priorbo`."""

from ax_priorbo.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
