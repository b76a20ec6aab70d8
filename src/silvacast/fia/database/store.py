"""Finds FIADB tables in a folder, a zip or SQLite, and reads only the columns asked for."""

from __future__ import annotations

import re
import sqlite3
import zipfile
import zlib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar, cast

import polars as pl

from silvacast.core.errors import InputError, listing
from silvacast.core.limits import check_limit
from silvacast.core.record import Log
from silvacast.fia.database.datamart_csv import plain_header, read_columns
from silvacast.tables.reading.file_kinds import is_sqlite
from silvacast.tables.reading.find_table import read_table
from silvacast.tables.reading.grid import ROW
from silvacast.tables.reading.options import Reading
from silvacast.tables.reading.sheet import Sheet

TABLES = (
    *("PLOT", "COND", "TREE", "POP_EVAL", "POP_EVAL_TYP", "POP_ESTN_UNIT", "POP_STRATUM"),
    "POP_PLOT_STRATUM_ASSGN",
)
CHANGE_TABLES = ("TREE_GRM_COMPONENT", "TREE_GRM_MIDPT", "TREE_GRM_BEGIN", "SUBP_COND_CHNG_MTRX")
DOWN_WOOD_TABLE = "COND_DWM_CALC"
STATE_EXTRAS = ("PLOTGEOM", "SEEDLING", *CHANGE_TABLES, DOWN_WOOD_TABLE)
REFERENCES = ("REF_SPECIES", "REF_FOREST_TYPE")
EXTRA_TABLES = (*STATE_EXTRAS, *REFERENCES)
FILE = re.compile(rf"(?:([A-Z]{{2}}|ENTIRE)_)?({'|'.join(TABLES + EXTRA_TABLES)})\.(?:CSV|ZIP)")
KEYS = {"key": ("cn", "pltcn", "evalid", "evalcn", "spcd", "trecn")}
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Store:
    """One set of tables, usually one state's. `files` gives the file that holds each table.

    A store that is `remembering` keeps its `foreseen` tables, with their remarks, for the next
    query. It reads their foreseen columns at once.
    """

    name: str
    files: Mapping[str, Path]
    log: Log
    foreseen: Mapping[str, Sequence[str]] = field(default_factory=dict)
    kept: dict[str, tuple[pl.DataFrame, Log]] = field(default_factory=dict)
    answers: dict[Hashable, tuple[object, Log]] = field(default_factory=dict)

    def remembering(self, foreseen: Mapping[str, Sequence[str]]) -> Store:
        """This store, keeping the `foreseen` tables once they are read."""
        return self if self.foreseen else replace(self, foreseen=foreseen, kept={}, answers={})

    def once(self, key: Hashable, work: Callable[[Store], Answer]) -> Answer:
        """What `work` gives. A store that is remembering does that of each `key` only once."""
        if not self.foreseen:
            return work(self)
        if key not in self.answers:
            self.answers[key] = work(replace(self, log=(remarks := Log()))), remarks
        answer, remarks = self.answers[key]
        self.log.absorb(remarks, "")
        return cast(Answer, answer)

    def columns(self, table: str) -> list[str]:
        return list(self._headers(table))

    def place(self, table: str) -> str:
        """The table's file, as a message names it."""
        path = self.files[table]
        return f"{path.name}, table {table}" if is_sqlite(path) else path.name

    def read(
        self,
        table: str,
        needed: Iterable[str],
        optional: Iterable[str] = (),
        loose: Iterable[str] = (),
    ) -> pl.DataFrame:
        """The table's columns of these names, with each row's number.

        Keys are text, and the rest numbers; `loose` columns are whichever they hold.

        An optional column that the table lacks is all null.
        """
        headers, needed, loose = self._headers(table), list(needed), set(loose)
        if missing := [name for name in needed if name not in headers]:
            raise InputError(
                f"{self.place(table)} has no column {listing(missing)}. "
                "Export the table again with all its columns, or fetch it from FIA DataMart."
            )
        wanted = list(dict.fromkeys([*needed, *optional, *sorted(loose)]))
        loose -= {*needed, *optional}
        if table not in self.foreseen:
            return self._read(table, headers, wanted, loose)
        rows, remarks = self.kept.get(table, (pl.DataFrame(), Log()))
        if not all(_is_as_wanted(rows, name, name in loose) for name in wanted):
            every = list(dict.fromkeys([*wanted, *self.foreseen[table]]))
            remarks = Log()
            rows = replace(self, log=remarks)._read(table, headers, every, loose)
            self.kept[table] = rows, remarks
        self.log.absorb(remarks, "")
        return rows.select(*wanted, ROW)

    def _read(
        self, table: str, headers: Mapping[str, str], wanted: list[str], loose: set[str]
    ) -> pl.DataFrame:
        names = {headers[name]: name for name in wanted if name in headers}
        numeric = [h for h, name in names.items() if name not in loose and not _is_text(name)]
        sheet = self._sheet(table, names, numeric)
        self.log.inputs.append(self.files[table])
        typed = [_typed(sheet, name, name in loose) for name in wanted]
        return pl.DataFrame([*typed, sheet.rows.rename(ROW)])

    def meanwhile(self, read: Callable[[Store], pl.DataFrame]) -> Callable[[], pl.DataFrame]:
        """Starts a long read on another core. Its remarks and errors come when it is called for."""
        background = replace(self, log=Log())
        pool = ThreadPoolExecutor(1)
        started = pool.submit(read, background)
        pool.shutdown(wait=False)

        def finish() -> pl.DataFrame:
            rows = started.result()
            self.log.absorb(background.log, "")
            return rows

        return finish

    def distinct(self, table: str, rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
        """The `rows` read from a table, without exact repeats. Other repeats are errors."""
        # Hashes take far less memory to count than long keys do.
        if rows.select(keys).hash_rows().n_unique() == rows.height:
            return rows
        keyed = pl.all_horizontal(pl.col(keys).is_not_null())
        repeat = keyed & ~pl.struct(pl.exclude(ROW)).is_first_distinct()
        reason = "that repeat an earlier row"
        self.log.leave_out(self.place(table), reason, rows.filter(repeat)[ROW], warn=False)
        rows = rows.filter(~repeat)
        if (rivals := rows.filter(keyed, pl.struct(keys).is_duplicated())).height:
            first, second = rivals.sort(*keys, ROW)[ROW][:2]
            raise InputError(
                f"{self.place(table)}, rows {first} and {second}: the same {listing(keys)} with "
                "other values, which would count twice. Use tables from one download."
            )
        return rows

    def _headers(self, table: str) -> dict[str, str]:
        """Each header as the file spells it, by its name in capitals."""
        if table not in self.files:
            raise InputError(
                f"{self.name} has no {table} table. Add it from FIA DataMart, as a file named "
                f"like RI_{table}.csv beside the others."
            )
        path = self.files[table]
        if is_sqlite(path):
            headers = [row[1] for row in _query(path, f"PRAGMA table_info({table})")]
        else:
            headers = plain_header(path) or read_table(path, KEYS, Reading(), Log()).headers
        return {header.strip().upper(): header for header in headers}

    def _sheet(self, table: str, names: Mapping[str, str], numeric: list[str]) -> Sheet:
        path, delimiter = self.files[table], None
        if is_sqlite(path):
            quoted = ('"' + header.replace('"', '""') + '"' for header in names)
            columns = ", ".join(f"CAST({header} AS TEXT)" for header in quoted)
            rows = _query(path, f"SELECT {columns} FROM {table}")
            cells = pl.DataFrame(rows, dict.fromkeys(names, pl.String), orient="row")
            cells = cells.with_row_index(ROW, 1)
        elif plain_header(path):
            cells = read_columns(path, list(names), numeric)
        else:
            remarks = Log()
            saved = read_table(path, KEYS, Reading(), remarks)
            self.log.notes += remarks.notes
            self.log.warnings += remarks.warnings
            self.log.left_out += remarks.left_out
            cells, delimiter = saved.cells.select(*names, ROW), saved.delimiter
        return Sheet(
            self.place(table), cells.rename(dict(names)), {}, {}, Reading(), self.log, delimiter
        )


def find_stores(path: Path, scratch: Path, log: Log) -> list[Store]:
    """One store for each state's set of files. Zips are unpacked into `scratch`."""
    if path.is_dir():
        paths = _in_folder(path, scratch, log)
    else:
        paths = [path] if is_sqlite(path) else _unpack(path, scratch, log)
    sets: dict[str, dict[str, Path]] = {}
    for file in paths:
        if file.suffix.lower() == ".csv" and (match := FILE.fullmatch(file.name.upper())):
            state, table = match[1] or "", match[2]
            if other := sets.setdefault(state, {}).get(table):
                raise InputError(f"{other} and {file} are the same table. Give one folder of them.")
            sets[state][table] = file
    shared = {name: sets[""].pop(name) for name in REFERENCES if name in sets.get("", {})}
    if not any(sets.values()):
        for file in filter(is_sqlite, paths):
            tables = {row[0].upper() for row in _query(file, "SELECT name FROM sqlite_master")}
            sets[str(file)] = dict.fromkeys(tables & {*TABLES, *EXTRA_TABLES}, file)
    if not any(sets.values()):
        raise InputError(
            f"{path} holds no FIADB tables. Give a folder or zip of files such as RI_PLOT.csv "
            "and RI_TREE.csv, a SQLite FIADB, or the file of a plot table."
        )
    return [Store(str(path), shared | files, log) for _, files in sorted(sets.items()) if files]


def refuse_lone_table(path: Path) -> None:
    """Refuses a single FIADB table: it could pass for a plot table, and would mean nothing."""
    headers = {header.upper() for header in plain_header(path)}
    if "CN" not in headers or not headers & {"CONDID", "PLOT_STATUS_CD", "EVALID"}:
        return
    beside = {
        match[2] for file in path.parent.iterdir() if (match := FILE.fullmatch(file.name.upper()))
    }
    cure = "Give"
    if missing := [table for table in TABLES if table not in beside]:
        cure = f"Add {listing(missing)} beside it (`command download` fetches all), and give"
    raise InputError(
        f"{path.name} is one FIADB table, and an estimate needs {listing(TABLES)}. "
        f"{cure} the folder: {path.parent}"
    )


def _in_folder(folder: Path, scratch: Path, log: Log) -> list[Path]:
    """The folder's files, or else those a level down, and the tables that only their zips hold."""
    paths = sorted(folder.iterdir())
    if not _states(paths):
        paths += sorted(folder.glob("[!.]*/*"))
    unpacked = {file.with_suffix("") for file in paths if file.suffix.lower() == ".csv"}
    states, has_database = _states(paths), any(map(is_sqlite, paths))
    for file in [file for file in paths if file.suffix.lower() == ".zip"]:
        name = file.name.upper()
        if FILE.fullmatch(name):
            wanted = file.with_suffix("") not in unpacked
        elif whole_state := re.fullmatch(r"([A-Z]{2})(_CSV)?\.ZIP", name):
            wanted = not has_database and not states & {whole_state[1], ""}
        else:
            wanted = not has_database and not states
        if wanted:
            paths += _unpack(file, scratch, log)
    return paths


def _states(paths: Iterable[Path]) -> set[str]:
    """The prefixes of the files that are named as FIADB's main tables are."""
    matches = (FILE.fullmatch(file.name.upper()) for file in paths)
    return {match[1] or "" for match in matches if match and match[2] in TABLES}


def _unpack(path: Path, scratch: Path, log: Log) -> list[Path]:
    """The zip's tables, unpacked. They keep only base names, so none can land outside `scratch`."""
    log.inputs.append(path)
    try:
        with zipfile.ZipFile(path) as archive:
            members = [
                member
                for member in archive.infolist()
                if FILE.fullmatch(name := member.filename.rpartition("/")[2].upper())
                or re.fullmatch(r"\w+\.(DB|SQLITE3?)", name)
            ]
            size = sum(member.file_size for member in members)
            check_limit("bytes in an unpacked FIADB zip", size, str(path), "Unpack it first.")
            for number, member in enumerate(members):
                member.filename = f"{path.stem}-{number}/{member.filename.rpartition('/')[2]}"
            return [Path(archive.extract(member, scratch)) for member in members]
    except (OSError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"Cannot unpack {path}: {error}. Download or unpack it again.") from None


def _query(path: Path, sql: str) -> list[tuple[str, ...]]:
    try:
        address = f"{path.resolve().as_uri()}?mode=ro"
        with closing(sqlite3.connect(address, uri=True)) as connection:
            return connection.execute(sql).fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{path} is a damaged database ({error}). Download it again.") from None


def _is_key(name: str) -> bool:
    return name == "CN" or name.endswith("_CN")


def _is_text(name: str) -> bool:
    texts = "PROP_BASIS", "EVAL_TYP", "COMMON_NAME", "GENUS", "SPECIES", "MEANING"
    return _is_key(name) or name in texts or "_COMPONENT_" in name


def _is_as_wanted(rows: pl.DataFrame, name: str, loose: bool) -> bool:
    """Whether kept rows have this column, and of the type that is now asked for."""
    return name in rows.columns and (loose or _is_text(name) or rows[name].dtype.is_numeric())


def _typed(sheet: Sheet, name: str, loose: bool) -> pl.Series:
    key, text = _is_key(name), _is_text(name)
    if name not in sheet.headers:
        return pl.repeat(
            None, sheet.cells.height, dtype=pl.String if text else pl.Float64, eager=True
        ).rename(name)
    cells = sheet.cells[name]
    if key and cells.cast(pl.UInt64, strict=False).count() == cells.count():
        return cells
    if key:
        cure = "A spreadsheet has rounded the keys; use the file as downloaded."
        sheet.refuse(cells.str.contains(r"[eE]\+"), name, "has lost digits", cure)
        return cells.str.strip_chars().str.strip_suffix(".0").replace("", None)
    if text or (loose and sheet.holds_text(name)):
        return cells.str.strip_chars()
    return sheet.numbers(name).rename(name)
