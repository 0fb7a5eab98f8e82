"""Random tables in random layouts read back equal or are refused, and are never different."""

import random
import warnings
from collections import Counter
from decimal import Decimal

from ax_priorbo import Simulation
from ax_priorbo.sources.table.columns import find

NAMES = ["gain", "flow", "power", "T", "k_p", "heat", "x1", "m"]
UNITS = ["MW", "kg/s", "m3/h", "°C", "-", "bar"]
LABELS = [["eco", "max"], ["dry", "wet", "very dusty"], ["A", "B"], ["mean", "sum", "min"]]


def random_column(rng, count):
    """Numbers as decimals, often with the three digits that could be thousands."""
    places, size = rng.choice([0, 0, 1, 2, 3, 3, 3, 5]), rng.choice([3, 30, 999, 3000, 10**7])
    low = rng.choice([-size, 0, 1, size // 3])
    scale = 10**places
    return [Decimal(rng.randint(low * scale, size * scale)).scaleb(-places) for _ in range(count)]


def random_spelling(rng, decimal, delimiter):
    style = rng.choice(["fixed", "fixed", "short", "grouped", "exponent", "fortran", "percent"])
    thousands = rng.choice([",."[decimal == ","], "'", " " if delimiter != " " else "'"])
    minus = rng.choice("--\N{MINUS SIGN}")

    def spell(number):
        text = {
            "fixed": f"{number:f}",
            "short": f"{number.normalize():f}",
            "grouped": f"{number:,f}",
            "exponent": f"{float(number):.13e}",
            "fortran": f"{float(number):.13E}".replace("E", "D"),
            "percent": f"{number:f}%",
        }[style]
        return text.translate(str.maketrans({".": decimal, ",": thousands, "-": minus}))

    return spell


def random_file(rng):
    """Return a file's text, and the columns that it holds."""
    count, delimiter = rng.choice([1, 2, 4, 12, 30, 150]), rng.choice(",,;;\t| ")
    decimal, mark = rng.choice("..,"), rng.choice(["# ", "% ", "#"])
    table = {name: random_column(rng, count) for name in rng.sample(NAMES, rng.randint(2, 5))}
    columns = {n: [*map(random_spelling(rng, decimal, delimiter), c)] for n, c in table.items()}
    table = {name: [*map(float, column)] for name, column in table.items()}

    def sometimes(share=0.2):
        return rng.random() < share

    if sometimes():
        table["mode"] = columns["mode"] = rng.choices(rng.choice(LABELS), k=count)
    order = rng.sample(list(columns), len(columns))
    dress = rng.choice(["{n}", "{n}", "{n} [{u}]", "{n} ({u})", "P{i} - {n}", "params_{n}"])
    header = [dress.format(n=n, u=rng.choice(UNITS), i=i) for i, n in enumerate(order, start=1)]
    body = [list(row) for row in zip(*(columns[name] for name in order), strict=True)]
    below, above = [], []
    if is_numbered := sometimes(0.4):
        label = rng.choice(["{}", "DP{}", "2026-03-{:02}"])
        header, body = ["run", *header], [[label.format(i + 1), *r] for i, r in enumerate(body)]
    width = len(header)
    if sometimes():
        pattern = rng.choice(["[{}]", "({})", "{}"])
        below = [[pattern.format(unit) for unit in rng.choices(UNITS[:4], k=width)]]
    extra = []
    if is_numbered and sometimes(0.4):
        words = rng.sample(["Mean", "Average", "MAX", "Stdev", "Total:"], rng.randint(1, 3))
        extra = [[word, *rng.choice(body)[1:]] for word in words]
    if sometimes():
        above = [["Inputs", *[""] * (width - 2), "Outputs"]]
    if sometimes():
        header = [*header, "notes"]
        body = [[*row, "windy"] if sometimes() else row for row in body]
    elif sometimes(0.1):
        rng.choice(body).extend(["", "checked"])
    pad = rng.choice([0, 26]) if delimiter == " " else 0

    def line(cells):
        quoted = [f'"{cell}"' if delimiter in cell else cell for cell in cells]
        return delimiter.join(cell.ljust(pad) for cell in quoted)

    lines = [*map(line, body)]
    for remark in (mark + rng.choice(lines), "new mesh from here on", "", line(header)):
        if sometimes(0.15) and (remark[:1] != "#" or mark != "#" or not is_numbered):
            lines.insert(rng.randint(0, len(lines)), remark)
    preamble = [
        *(["Pump sweep"] if sometimes() else []),
        *(mark + line(pair) for pair in (["Model", "pump"], ["Nodes", "412"]) if sometimes()),
        *([line(["Author", "JS"]), line(["Runs", "12"]), ""] if sometimes() else []),
    ]
    lines = [
        *preamble,
        *map(line, above),
        mark * sometimes() + line(header),
        *map(line, below),
        *lines,
        *map(line, extra),
        *(["Exported by PumpSim 4.2"] if sometimes() else []),
    ]
    return rng.choice(["\n", "\r\n"]).join([*lines, ""]), table


def outcome(path, seed):
    rng = random.Random(seed)
    text, expected = random_file(rng)
    path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"])))
    try:
        with warnings.catch_warnings(action="ignore"):
            table = Simulation.from_file(path).table
    except ValueError:
        return "refused"
    found = {name: find(table, name) for name in expected}
    if any(c is not None and c.tolist() != expected[name] for name, c in found.items()):
        return "different"
    # A study refuses a table in which it finds no column for its metric.
    return "refused" if any(column is None for column in found.values()) else "equal"


def test_a_table_is_equal_or_refused_and_never_different(tmp_path):
    outcomes = {seed: outcome(tmp_path / "table.txt", seed) for seed in range(600)}
    assert [seed for seed, result in outcomes.items() if result == "different"] == []
    assert Counter(outcomes.values())["equal"] > 540  # or refusing everything would pass
