"""A book from its two files to its results."""

from __future__ import annotations

import contextlib
import csv
import io
import math
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import attrs

from pidesplit._inputs.fields import one_of, table
from pidesplit._outputs.files import cell_text, check_output_path, write_whole
from pidesplit.book._journal import Journal, partial_path
from pidesplit.book._many import as_finished
from pidesplit.book._positions import Position, default_type, positions_of
from pidesplit.book._table import read_table
from pidesplit.book._valuation import Valuation
from pidesplit.jobs import Job
from pidesplit.jobs._documents import parse_document, read_job_text
from pidesplit.jobs._files import read_text
from pidesplit.registry import Registry, installed_registry

_MOST_BYTES = 200_000_000
_FIGURES = "price", "delta", "gamma", "theta"
_ERRORS = {name: f"{name}_error" for name in _FIGURES[1:]}


@attrs.frozen(kw_only=True)
class BookSummary:
    """`totals` are sums of quantity times figure, over the `priced` rows. `errors` has a line for
    each row that has no price or missed its tolerance. `resumed` rows came from an earlier run."""

    rows: int
    priced: int
    resumed: int
    totals: Mapping[str, float | None]
    errors: tuple[str, ...]
    notices: tuple[str, ...]


def price_book(
    job: str | os.PathLike[str],
    book: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    resume: bool = False,
    ignore: Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    executor: Executor | None = None,
    registry: Registry | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> BookSummary:
    """Price each row of the CSV file `book` under the file `job`, and write the results to `out`.

    Args:
        resume: keep the rows that an interrupted run finished.
        ignore: columns to leave unread.
        encoding, decimal: the book's encoding and its decimal mark, where it does not show them.
    """
    out = Path(out)
    decimal = decimal and one_of("decimal", decimal, ".,")
    job_text, (book_text, guessed_line) = read_job_text(job), read_text(book, _MOST_BYTES, encoding)
    for path in out, partial_path(out):
        check_output_path("out", path, [Path(job), Path(book)])
    data = table("job", parse_document(job_text, job))
    defaults = data.pop("contract", {})
    template = Job.from_dict(
        data | {"contract": {"type": "cash", "maturity": 1}}, registry=registry
    )
    known = registry or installed_registry()
    fields = {name: attrs.fields_dict(kind) for name, kind in known.contracts.items()}
    rows = read_table(book_text, book, ignore, fields, default_type(defaults))
    positions, notices = positions_of(rows, defaults, decimal, known), rows.notices
    if guessed_line:
        notices.append(
            f"line {guessed_line} is not UTF-8, so such text is read as Windows-1252; "
            "if it looks wrong, give --encoding"
        )
    jobs = {
        index: attrs.evolve(template, contract=position.contract)
        for index, position in enumerate(positions)
        if position.contract is not None
    }

    inputs = {"job": job_text, "book": book_text, "options": repr((sorted(ignore), decimal))}
    with contextlib.closing(Journal(out, inputs, resume)) as journal:
        done, lost = dict(journal.done), False
        for finished in as_finished(jobs, journal.done, executor, registry):
            lost |= finished.lost
            if not finished.lost:
                journal.add(finished.valuations)
            done.update(finished.valuations)
            if progress is not None:
                progress(f"{len(done)} of {len(jobs)} rows", len(done) / len(jobs))

    extras = list(dict.fromkeys(map(str, template.report.sensitivities)))
    lines = [_line(each, done.get(i), extras) for i, each in enumerate(positions)]
    write_whole(out, _csv(lines))
    if lost:
        notices.append("some rows were lost to a failure outside the job; --resume prices them")
    else:
        journal.path.unlink(missing_ok=True)
    priced = [line for line in lines if line["price"] is not None]
    return BookSummary(
        rows=len(lines),
        priced=len(priced),
        resumed=len(journal.done),
        totals=_totals(priced, extras),
        errors=tuple(line["error"] for line in lines if line["error"]),
        notices=(*notices, *journal.notices),
    )


def _line(position: Position, valuation: Valuation | None, extras: Sequence[str]) -> dict[str, Any]:
    valuation = valuation or Valuation(error=position.error)
    price, quantity = valuation.price, position.quantity
    return {
        "id": position.id,
        **{name: getattr(valuation, name) for name in _FIGURES},
        **{name: valuation.sensitivities.get(name) for name in extras},
        "error_estimate": valuation.error_estimate,
        "implied_volatility": valuation.implied_volatility,
        "quantity": quantity,
        "value": None if price is None or quantity is None else quantity * price + 0.0,
        "error": valuation.error and f"line {position.line}: {valuation.error}",
        **{column: (valuation.greek_errors or {}).get(name) for name, column in _ERRORS.items()},
    }


def _csv(lines: Sequence[Mapping[str, object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(cell_text(name.lower()) for name in lines[0])
    writer.writerows(map(cell_text, line.values()) for line in lines)
    return text.getvalue()


def _totals(lines: Sequence[Mapping[str, Any]], extras: Sequence[str]) -> dict[str, float | None]:
    totals: dict[str, float | None] = {
        "value" if name == "price" else name: math.fsum(x["quantity"] * x[name] for x in lines)
        for name in (*_FIGURES, *extras)
    }
    for name in "error_estimate", *_ERRORS.values():
        bounded = all(line[name] is not None for line in lines)
        errors = (abs(line["quantity"]) * line[name] for line in lines)
        totals[name] = math.fsum(errors) if bounded else None
    return totals
