"""What it costs to read a clean CSV file, and to refuse one that is over the limit.

Run it as `python -m benchmarks.reading`. To time another version, name its checkout with
`--package`. The files are read by a fresh process, whose peak memory so far is given with each;
it includes Ax and torch.
"""

import argparse
import gzip
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

_READ = """
import json, resource, sys, time
import ax_priorbo

results = {}
for name, (path, repeats) in json.loads(sys.argv[1]).items():
    times, outcome = [], "read"
    for _ in range(repeats):
        start = time.process_time()
        try:
            (ax_priorbo.read_trace if "trace" in name else ax_priorbo.Simulation.from_file)(path)
        except ValueError as error:
            outcome = "refused" if "the limit is" in str(error) else str(error)
        times.append(time.process_time() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    results[name] = {"outcome": outcome, "seconds": min(times), "peak MB": round(peak / 1e6)}
print(json.dumps(results))
"""


def _clean_files(folder: Path) -> dict[str, tuple[Path, int]]:
    """Return each file with the number of times that it is read."""
    rng, files = np.random.default_rng(0), {}
    for rows, repeats in ((30, 200), (300, 100), (10_000, 50), (200_000, 3)):
        table = pd.DataFrame(rng.normal(0, 100, (rows, 7)).round(4), columns=[*"abcdefy"])
        table.to_csv(path := folder / f"{rows}.csv", index=False)
        files[f"{rows:,} x 7"] = path, repeats
    table.insert(0, "mode", rng.choice(["dry", "wet"], len(table)))
    table.to_csv(path := folder / "labels.csv", index=False)
    return files | {f"{len(table):,} x 7, and labels": (path, 3)}


def _large_files(folder: Path) -> dict[str, tuple[Path, int]]:
    block = pd.DataFrame(np.random.default_rng(0).random((1000, 51)).round(6)).add_prefix("x")
    rows = block.to_csv(index=False, header=False, float_format="%.6f")
    with (plain := folder / "large.csv").open("w") as file:
        print(*block.columns, sep=",", file=file)
        file.writelines([rows] * 1000)
    with plain.open("rb") as source, gzip.open(packed := folder / "large.gz", "wb", 1) as target:
        shutil.copyfileobj(source, target)
    name = f"1,000,000 x 51, {plain.stat().st_size / 1e6:.0f} MB"
    return {name: (plain, 1), f"{name}, gzip": (packed, 1)}


def _traces(folder: Path) -> dict[str, tuple[Path, int]]:
    signals = pd.DataFrame(np.random.default_rng(0).normal(size=(10**6, 2)).round(4))
    signals = signals.add_prefix("y").set_axis(np.arange(10**6) / 1000).rename_axis("time")
    signals.to_csv(plain := folder / "trace.csv")
    clock = pd.to_datetime(signals.index, unit="s").strftime("%d.%m.%Y %H:%M:%S,%f")
    signals.set_axis(clock).to_csv(german := folder / "german.csv", sep=";", decimal=",")
    name = "trace of 1,000,000 x 3"
    return {name: (plain, 1), f"{name}, with dates and decimal commas": (german, 1)}


def main() -> None:
    """Print the least processor seconds of reading each file, and the peak memory."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--package", type=Path, default=Path(__file__).parents[1])
    parser.add_argument("--clean-only", action="store_true", help="leave out the large files")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        files = {} if options.clean_only else _large_files(Path(folder))
        files |= _clean_files(Path(folder))
        files |= {} if options.clean_only else _traces(Path(folder))
        command = [sys.executable, "-c", _READ, json.dumps(files, default=str)]
        results = json.loads(subprocess.check_output(command, cwd=options.package))
    print(pd.DataFrame.from_dict(results, orient="index").round(4).to_string())


if __name__ == "__main__":
    main()
