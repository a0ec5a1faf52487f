"""Deciding what each of a book's columns is, by its header and by its values."""

from __future__ import annotations

import datetime
import difflib
import re
import shlex
from collections.abc import Collection, Mapping, Sequence

import attrs

from pidesplit._inputs.dates import readings_of
from pidesplit._inputs.fields import hint
from pidesplit._tables import headers, symbols
from pidesplit._tables.headers import FIELDS, QUOTE, REMARK
from pidesplit._tables.sheet import Sheet, key_of, words_of

IGNORED = "ignored"

# Headers that desks use for several things. Their values decide.
_LOOSE = {"type", "side", "option", "quantity", "exercise", "barrier", "barrier_type", "symbol"}
# These have other meanings too, so each is read only if it holds a side or a number.
_EVERYDAY = {"action", "direction", "units", "lots", "contracts", "pos"}
_WEIGHT = re.compile("|".join([r"[^a-z]*\d[^a-z]*", *symbols.SIDES]), re.IGNORECASE)


@attrs.define
class Column:
    """`field` is a name in FIELDS, a plugin's field, a parameter's path, QUOTE, REMARK or IGNORED.
    `half` is "call" or "put" if the column is for one half of a two-sided chain."""

    place: int
    title: str
    cells: Sequence[str]
    field: str = REMARK
    half: str | None = None

    @property
    def is_read(self) -> bool:
        return self.field not in (QUOTE, REMARK, IGNORED)


@attrs.frozen(kw_only=True)
class Vocabulary:
    """What the job and the user's flags add to the usual headers, each by `key_of`.

    Attributes:
        assigned: the field that `--column` gives a header.
        own: the fields of the contract types that the book uses.
        parameters: the path of each name of a parameter.
    """

    ignored: Collection[str]
    assigned: Mapping[str, str]
    own: Mapping[str, str]
    parameters: Mapping[str, str]
    today: datetime.date | None

    def field_named(self, name: str) -> str | None:
        key = key_of(name)
        if key == QUOTE:
            return QUOTE
        return self.own.get(key) or headers.field_of(name) or self.parameters.get(key)

    def names(self) -> list[str]:
        short = (path.removeprefix("market.") for path in self.parameters.values())
        short = (path.removeprefix("diffusion.") for path in short)
        return [*dict.fromkeys((*FIELDS, *sorted(self.own.values()), *short))]


class Columns:
    """All the columns, with every problem that they have.

    Attributes:
        halves: ("call", "put") for a two-sided chain, and otherwise (None,).
        flags: for each problem that has one, the flag that most likely settles it.
    """

    def __init__(self, sheet: Sheet, vocabulary: Vocabulary) -> None:
        self._words = vocabulary
        self.problems: list[str] = []
        self.flags: list[str] = []
        self.all = [Column(i, x, sheet.column(i)) for i, x in enumerate(sheet.header) if x]
        for column in self.all:
            if key_of(column.title) in vocabulary.ignored:
                column.field = IGNORED
        self._open = [column for column in self.all if column.field != IGNORED]
        self.halves = self._split_chain()
        self._names = {column.place: self._name_of(column) for column in self._open}
        self._keys = {key_of(name) for name in self._names.values()}
        self._among_quotes = sum(map(headers.is_quote, self._names.values())) >= 2
        self._check_assignments()
        unknown = [column for column in self._open if not self._recognise(column)]
        self._drop_seconds()
        for column in unknown:
            self._judge(column)

    def of(self, half: str | None) -> dict[int, str]:
        """The field of each place that is read for this half."""
        return {x.place: x.field for x in self.all if x.is_read and x.half in (None, half)}

    def has(self, field: str) -> bool:
        return any(column.field == field for column in self.all)

    def notices(self) -> list[str]:
        def titles(field: str) -> list[str]:
            return [*dict.fromkeys(repr(x.title[:80]) for x in self.all if x.field == field)]

        notices = [
            f"the column {x} is not a contract field, and is ignored" for x in titles(REMARK)
        ]
        notices += [
            f"the column {x.title[:80]!r} sets {x.field} row by row"
            for x in self.all
            if "." in x.field
        ]
        if quotes := titles(QUOTE):
            notices.append(
                f"these columns are market data, and are passed over: {', '.join(quotes)}"
            )
        return notices

    def _split_chain(self) -> tuple[str | None, ...]:
        halves = headers.chain_halves([column.title for column in self._open])
        for column, half in zip(self._open, halves, strict=True):
            column.half = half
        return ("call", "put") if any(halves) else (None,)

    def _name_of(self, column: Column) -> str:
        return headers.chain_side(column.title)[1] if column.half else column.title

    def _check_assignments(self) -> None:
        words, titles = self._words, {key_of(column.title) for column in self.all}
        for key, name in words.assigned.items():
            if key not in titles and key not in self._keys:
                self.problems.append(f"--column names {key!r}, and no column has that header")
            if words.field_named(name) is None:
                self.problems.append(
                    f"--column gives {name!r}, which is no field{hint(name, words.names())}"
                )

    def _recognise(self, column: Column) -> bool:
        words, name = self._words, self._names[column.place]
        key, contents = key_of(name), symbols.contents_of(column.cells)
        if given := words.assigned.get(key_of(column.title)) or words.assigned.get(key):
            column.field = words.field_named(given) or IGNORED
            return True
        field = words.own.get(key) or headers.field_of(name)
        if field in _LOOSE and contents in _LOOSE | {"knock"}:
            field = contents
        elif field == "symbol" or (field == "multiplier" and set(column.cells) == {"REGULAR"}):
            field = None if field == "symbol" else QUOTE
        elif field == "barrier_type" and contents is None and headers.plain_field(name) == "type":
            field = field if _names_a_barrier(column.cells) else "type"
        elif key in _EVERYDAY and not any(map(_WEIGHT.fullmatch, column.cells)):
            field = None
        elif field is None and contents == "symbol":
            field = "symbol"
        if field is None and key in words.parameters and len(key) > 1:
            field = self._parameter(column, key)
        if field is None and (headers.is_quote(name, self._among_quotes) or not key):
            field = QUOTE if key or not column.cells else None
        column.field = field or REMARK
        return field is not None

    def _parameter(self, column: Column, key: str) -> str:
        """Heston's theta and rho are Greeks' names too. Their neighbours decide."""
        path, parameters = self._words.parameters[key], self._words.parameters.keys()
        if key not in headers.GREEKS:
            return path
        if self._keys & (headers.GREEKS - parameters):
            return QUOTE
        models = {key for key, at in self._words.parameters.items() if not at.startswith("market")}
        if self._keys & (models - headers.GREEKS):
            return path
        self._refuse(column, "could be a Greek or the model's parameter", path)
        return IGNORED

    def _drop_seconds(self) -> None:
        for half in self.halves:
            first: dict[str, Column] = {}
            for column in (x for x in self._open if x.is_read and x.half in (None, half)):
                other = first.setdefault(column.field, column)
                if other is not column:
                    both = f"{other.title[:80]!r} and {column.title[:80]!r}"
                    self.problems.append(f"it has two columns for {column.field}: {both}")
                    self.flags.append(f"--ignore {shlex.quote(column.title[:80])}")
                    column.field = IGNORED

    def _judge(self, column: Column) -> None:
        """Refuse an unknown column if it may bear on the price."""
        name, contents, today = (
            self._names[column.place],
            symbols.contents_of(column.cells),
            self._words.today,
        )
        if contents == "maturity" and headers.is_today(name):
            days = (readings_of(cell) or {} for cell in set(column.cells))
            if today and all(today in each.values() for each in days):
                return
            if key_of(name) != "date":
                if today:
                    self._refuse(column, f"has a date other than market.date, {today}")
                return
        if headers.is_other_date(name):
            return
        if contents:
            self._refuse(column, f"is full of {symbols.CONTENTS[contents][0]}", contents)
        elif headers.is_underlying(name):
            if len(set(column.cells)) > 1 and not self.has("market.spot"):
                self._refuse(column, "names several underlyings, and no column gives their spots")
        elif guess := self._guess(name):
            self._refuse(column, f"(did you mean {guess!r}?)", guess)
        elif not name or not headers.PRICING_WORDS.isdisjoint(words_of(name)):
            self._refuse(column, "looks as if it should move the price")
        elif not self.has("maturity") and all(map(_TENOR.fullmatch, column.cells or ["none"])):
            self._refuse(column, "is full of tenors", "maturity")

    def _guess(self, name: str) -> str | None:
        names, words = self._words.names(), words_of(name)
        known = [*headers.PLAIN_FIELDS, "multiplier", *self._words.own.values()]
        if close := difflib.get_close_matches("_".join(words), known, n=1, cutoff=0.75):
            return close[0]
        pricing = [
            headers.LIKELY.get(word, word) for word in words if word in headers.PRICING_WORDS
        ]
        if "maturity" in pricing and "days" in words:
            return "days"
        return next((word for word in pricing if word in names), None)

    def _refuse(self, column: Column, reason: str, field: str | None = None) -> None:
        title = column.title[:80]
        self.problems.append(f"unknown column {title!r} {reason}")
        if field is None or self.has(field):
            self.flags.append(f"--ignore {shlex.quote(title)}")
        else:
            self.flags.append(f"--column {shlex.quote(f'{title}={field}')}")
        column.field = IGNORED


_TENOR = re.compile(r"(\d+ ?[dwmy])+", re.IGNORECASE)


def _names_a_barrier(cells: Sequence[str]) -> bool:
    return any(key_of(cell) in symbols.BARRIER_TYPES.keys() | symbols.KNOCKS for cell in cells)
