"""What a column's name says: the quantity, its unit, and the prefix that a tool put before it."""

import re
import unicodedata
from collections.abc import Iterable

_SYMBOL = (
    r"(?:[pnuµμmcdhkMGT]?(?:m|g|s|A|K|mol|Hz|N|Pa|J|Wh?|C|V|VA|var|F|Ω|Ohm|S|T|H|[lL]|t|B|eV|Nm)"
    r"|(?i:[kmg]wh?|[km]pa|[km]?hz|m?bar[ag]?|psi[ag]?|atm|sec|min|hr?|d|days?|yr?|rpm|rad|deg[cf]?"
    r"|db[ma]?|pp[mb]|p\.?u\.?|ft|in|lbf?|hp|btu|gal|[gl]pm|cfm|mph|ohms?|eur|usd|pct|percent"
    r"|seconds|hours|volts?|amps?|watts?)|[°º][CFK]?|[%‰€$£])"
)
_FACTOR = rf"{_SYMBOL}(?:\^?-?\d|[⁻¹²³⁴]+)?"
_UNIT = re.compile(rf"(?:1/)?{_FACTOR}(?:(?: ?[/*·.] ?| )\(?{_FACTOR}\)?)*|[-1]|a\.u\.")
_RATIO = re.compile(r"[\w%°€$^]{1,8}(?:/[\w^]{1,8})+")  # such as cars/h
_BRACKETS = re.compile(r"(.*?\S)([\s_]*)(?:\[([^\[\]]*)\]|\{([^{}]*)\})", re.DOTALL)
_OPENING = re.compile(r"(?<=\S)\s*\(")
_SEPARATOR = re.compile(r"(?<=\S)(?:\s+/\s*|\s+in\s+|,\s+)")
# After a name these tell one quantity from another, although "min" is also a unit.
_QUALIFIER = re.compile(r"(?i:min|max|mean|avg|std|sd|se|sem|var|err|error|in|out)")
# What is in these parentheses is an argument: der(y), u(t), or a circuit's I(L1).
_CALL = re.compile(
    r"(?:.*[\W_])?(?:(?i:der|pre|previous|abs|sqrt|exp|ln|log\d*|sin|cos|tan|re|im|real|imag)\(.*"
    r"|[^\W\d]\([ty]|[VI]\([A-Z]\d+)\)"
)
NUMBERED = re.compile(r"([A-Z]{1,2}\d+) - (.+)")
_PREFIX = re.compile(
    r"(?i:(?:(?:param(?:eter)?s?|config|inputs?|outputs?|metrics?|results?|values|root|comp\d+)[./:]"
    r"|(?:params?|values|user_attrs)_)+)(?=.)"
)
_GUARD = re.compile(r"^'(?=[=+\-@])")


def is_unit(text: str) -> bool:
    """Whether this is made of the symbols of common units, as `kg m^-3` is."""
    return _UNIT.fullmatch(text) is not None


def split_unit(name: str) -> tuple[str, str | None]:
    """Return a name without its unit, and the unit: `Power [MW]` gives `Power` and `MW`.

    Square brackets may hold any unit. Elsewhere it must be a common one, since `V(out)` has none.
    """
    if match := _BRACKETS.fullmatch(name):
        unit = (match[3] or match[4] or "").strip()
        is_index = unit.isdigit() and not (match[2] and unit == "1")
        if not is_index and not _QUALIFIER.fullmatch(unit):
            return match[1], unit or None
    for opening in _OPENING.finditer(name) if name.endswith(")") else ():
        unit, is_apart = name[opening.end() : -1].strip(), opening[0] != "("
        is_known = (is_unit(unit) and (is_apart or unit != "1")) or (
            is_apart and _RATIO.fullmatch(unit)
        )
        is_argument = not is_apart and _CALL.fullmatch(name)
        if is_known and not is_argument and not _QUALIFIER.fullmatch(unit):
            return name[: opening.start()], unit
    for separator in _SEPARATOR.finditer(name):
        if is_unit(unit := name[separator.end() :]) and not _QUALIFIER.fullmatch(unit):
            return name[: separator.start()], unit
    return name, None


def unit_in_cell(cell: str) -> str | None:
    """Return the unit that a cell holds and nothing else: blank for `-`, and None if it is none."""
    if cell[:1] + cell[-1:] in ("[]", "()"):
        cell = cell[1:-1].strip()
    elif not (is_unit(cell) or (_RATIO.fullmatch(cell) and cell.casefold() != "n/a")):
        return None
    return "" if cell == "-" else cell


def units_in(names: Iterable[str]) -> dict[str, str]:
    """Return the unit of each name that has one."""
    return {name: unit for name in names if (unit := split_unit(name)[1])}


def same_unit(first: str, second: str) -> bool:
    """Whether two units differ only in spelling, as `kg/s` and `kg s^-1` do."""
    return _factors(first) == _factors(second)


def folded(name: str) -> str:
    """Return a name in lower case, with plain spaces and brackets."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def unguarded(text: str) -> str:
    """Return the text without the apostrophe that keeps a spreadsheet from calculating it."""
    return _GUARD.sub("", text)


def matches(wanted: str, names: Iterable[str]) -> list[str]:
    """Return the names that stand for the wanted one: those that come closest, if several do."""
    names = list(names)
    if wanted in names:
        return [wanted] * names.count(wanted)
    if alike := [name for name in names if unguarded(name).casefold() == wanted.casefold()]:
        return alike
    bare, unit = split_unit(wanted)
    parts = {name: split_unit(unguarded(name)) for name in names}
    stems = {
        name: stem
        for name, (stem, own) in parts.items()
        if not (unit and own) or same_unit(unit, own)
    }
    return (
        [name for name, stem in stems.items() if stem == bare]
        or [name for name, stem in stems.items() if _key(stem) == _key(bare)]
        or [name for name, stem in stems.items() if bare in _unprefixed(stem)]
        or [name for name, stem in stems.items() if _key(bare) in map(_key, _unprefixed(stem))]
    )


def _key(name: str) -> str:
    composed = unicodedata.normalize("NFKC", name).lstrip("#% ")
    return re.sub(r"(?<=\w)[\s_.-]+(?=\w)", " ", composed).casefold()


def _unprefixed(name: str) -> tuple[str, ...]:
    if numbered := NUMBERED.fullmatch(name):
        return numbered.groups()
    return (name[prefix.end() :],) if (prefix := _PREFIX.match(name)) else ()


def _factors(unit: str) -> set[tuple[str, int]]:
    plain = unit.translate(str.maketrans("⁻¹²³⁴µμº", "-1234uu°", "^")).replace("deg", "°")
    return {
        (symbol, int(power or 1) * (-1 if place else 1))
        for place, part in enumerate(plain.split("/"))
        for symbol, power in re.findall(r"([^\d\s*·.()-]+)(-?\d+)?", part)
    }
