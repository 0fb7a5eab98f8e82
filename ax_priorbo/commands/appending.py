"""Add suggested rows to a results sheet, in its own style and without risk to what it holds."""

import glob
import os
import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ax_priorbo.commands.results_sheet import Entry, SheetFormat, sheet_format
from ax_priorbo.commands.sheet_lock import locked
from ax_priorbo.commands.sheet_rows import as_text
from ax_priorbo.commands.study_file import StudyFile
from ax_priorbo.commands.study_results import entries_in

_END_OF_FILE = "\x1a"  # which some Windows tools still write


@contextmanager
def appender_for(study: StudyFile) -> Iterator["Appender"]:
    """Keep other commands from the sheet. Read its rows inside, so that none comes in between."""
    with locked(study.results["path"]):
        target = study.results["path"].resolve()
        for draft in target.parent.glob(f".{'[0-9a-f]' * 32}.{glob.escape(target.name)}"):
            with suppress(OSError):  # with the lock held, it can only be a killed command's
                draft.unlink()
        yield Appender(study)


class Appender:
    """It notices if a spreadsheet, which takes no lock, saves the sheet after it was built."""

    def __init__(self, study: StudyFile) -> None:
        self._study = study
        self._path: Path = study.results["path"]
        self._before = self._content()
        if self._before is None:
            self._format = _new_format(study)
            return
        self._format = sheet_format(names=study.names, **study.results)
        if not os.access(self._path, os.W_OK):
            raise ValueError(f"{self._path} is read-only. Allow writing, or leave out --append.")

    def append(self, settings: Sequence[Mapping[str, object]], entries: list[Entry]) -> None:
        """Replace the sheet in one step, if a draft reads back as `entries` and these settings."""
        expected = [*entries, *(Entry(dict(setting), {}) for setting in settings)]
        target = self._path.resolve()
        draft = target.with_name(f".{uuid.uuid4().hex}.{target.name}")
        try:
            with draft.open("xb") as file:
                file.write(self._extended(settings))
                file.flush()
                os.fsync(file.fileno())
            if not self._reads_as(draft, expected):
                raise ValueError(
                    f"In the layout of {self._path}, new rows at its end would not be read as they "
                    f"are meant, so it is unchanged. Leave out --append, and add them by hand."
                )
            if self._content() != self._before:
                raise ValueError(
                    f"{self._path} was saved meanwhile, so it is unchanged. Try again."
                )
            if self._before is not None:
                shutil.copymode(target, draft)
            draft.replace(target)
        except OSError as error:
            raise ValueError(
                f"Cannot write {self._path} ({error.strerror}), so it is unchanged. If it is open "
                "in a spreadsheet, close it and try again."
            ) from error
        finally:
            draft.unlink(missing_ok=True)
        locks = (f".~lock.{target.name}#", f"~${target.name}")  # LibreOffice's and Excel's
        if any(target.with_name(lock).exists() for lock in locks):
            message = f"{self._path} is open in a spreadsheet. Reload it there before you type."
            warnings.warn(message, stacklevel=2)

    def _reads_as(self, draft: Path, expected: list[Entry]) -> bool:
        try:
            with warnings.catch_warnings(action="ignore"):
                found = entries_in(self._study, draft)
        except ValueError:
            return False
        return [*map(_comparable, found)] == [*map(_comparable, expected)]

    def _content(self) -> bytes | None:
        return self._path.read_bytes() if self._path.exists() else None

    def _extended(self, settings: Sequence[Mapping[str, object]]) -> bytes:
        style = self._format
        rows = [[setting.get(name or "") for _, name in style.header] for setting in settings]
        start = (self._before or b"").removesuffix(_END_OF_FILE.encode(style.encoding))
        if self._before is None:
            rows.insert(0, [cell for cell, _ in style.header])
        text = as_text(
            rows, delimiter=style.delimiter, decimal=style.decimal, line_ending=style.line_ending
        )
        if start and not start.endswith(tuple(end.encode(style.encoding) for end in "\r\n")):
            text = style.line_ending + text
        try:
            return start + text.encode(style.encoding)
        except UnicodeEncodeError as error:
            raise ValueError(
                f"{self._path} is in {style.encoding}, which has no {text[error.start]!r}. Save it "
                "as 'CSV UTF-8'."
            ) from error


def _comparable(entry: Entry) -> tuple[object, ...]:
    typed = {name: pair for name, pair in entry.metrics.items() if name not in entry.computed}
    # An unknown SEM equals nothing.
    return entry.setting, repr(typed), entry.failed, entry.stopped, entry.file


def _new_format(study: StudyFile) -> SheetFormat:
    options = study.results
    if "sheet" in options or options["path"].suffix.casefold() not in (".csv", ".tsv", ".txt", ""):
        raise ValueError(f"Only a CSV file can be started, not {options['path']}. Name one.")
    own = {new: old for old, new in options.get("columns", {}).items()}
    decimal, is_tabbed = options.get("decimal", "."), options["path"].suffix.casefold() == ".tsv"
    return SheetFormat(
        encoding=options.get("encoding", "utf-8"),
        line_ending=os.linesep,
        delimiter="\t" if is_tabbed else ";" if decimal == "," else ",",
        decimal=decimal,
        header=tuple((own.get(name, name), name) for name in study.header),
    )
