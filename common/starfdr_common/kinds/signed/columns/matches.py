"""Tables with a row for each match: a score, and whether it is a target's or a decoy's."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Bools, Floats, Ints
from starfdr_common.base.errors import ColumnError
from starfdr_common.base.ids import row_numbers
from starfdr_common.base.text import counted, listing
from starfdr_common.data.dataset import Dataset
from starfdr_common.kinds.signed import SIGNED
from starfdr_common.kinds.signed.columns import competition, tools
from starfdr_common.kinds.signed.columns.asymmetry import wrong_way_round
from starfdr_common.kinds.signed.columns.labels import check_both_kinds, decoy_rows, label_column
from starfdr_common.kinds.signed.columns.markings import markings
from starfdr_common.kinds.signed.columns.names import STATISTIC_NAMES
from starfdr_common.kinds.signed.columns.statistic import finite_column
from starfdr_common.kinds.signed.columns.tools import Tool
from starfdr_common.kinds.signed.dataset import SignedDataset
from starfdr_common.kinds.signed.options import SignedReadOptions
from starfdr_common.kinds.signed.origin import Origin
from starfdr_common.kinds.signed.stats.scores import Better, magnitudes
from starfdr_common.tables import row_names
from starfdr_common.tables.formats.faults import about
from starfdr_common.tables.formats.numbers import is_numeric
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.options import plain
from starfdr_common.tables.row_names import find_column, find_columns
from starfdr_common.tables.strata import described, strata_of
from starfdr_common.tables.values import report_missing

_SPECTRUM = "ScanNr|scan|ScanNum|scan_num|scan number|spectrum_id|spectrum"
_RUN = "file|filename|SpecFile|raw file|run|run_id"
# Headers lose their padding, so no column has this name.
_RUN_IN_ID = " run"


def holds_matches(table: Table, options: SignedReadOptions) -> bool:
    """Test whether each row is a target's or a decoy's match.

    Flags decide. Without any, a known tool's file does, unless it has a ready statistic.
    """
    if options.reads_matches or options.statistic_columns:
        return options.reads_matches
    if options.assume_symmetric or any(map(table.matching, STATISTIC_NAMES)):
        return False
    tool = tools.recognize(table)
    return tool is not tools.UNKNOWN and not _is_signed_already(table, tool, options)


def _is_signed_already(table: Table, tool: Tool, options: SignedReadOptions) -> bool:
    """Test whether the only column of numbers is a score that already has the labels' signs."""
    at = find_column(table, tool.score)
    if at is None or any(is_numeric(column) != (n == at) for n, column in enumerate(table.columns)):
        return False
    values = np.nan_to_num(finite_column(table, at, options))
    return any(marking.is_followed_by(values) for marking in markings(table, at, values))


@dataclass(frozen=True)
class _Rows:
    """The rows of one file, or of the targets' file and then the decoys'."""

    scores: Floats
    decoys: Bools
    cells: pl.DataFrame
    rule: str
    warnings: list[str]


def datasets_of(
    table: Table, decoy_table: Table | None, options: SignedReadOptions
) -> list[Dataset]:
    tool = tools.recognize(table)
    score = table.names[_score_column(table, tool, options)]
    lower = options.lower_is_better or plain(score) in map(plain, tool.lower)
    spectrum = _distinct_names(table, options.compete) or _names(table, *tool.spectrum)
    run = [] if options.compete or not spectrum else _names(table, tool.run)
    split = [] if options.split_by is None else [table.names[table.find(options.split_by)]]
    kept = _distinct_names(table, options.keep)
    id_places = row_names.id_columns(table, options, find_columns(table, tool.id), run + spectrum)
    named = [table.names[at] for at in id_places]
    clues = _names(table, *tool.id, tool.rank, tool.decoy_number)

    def rows_of(source: Table, *, all_decoys: bool) -> _Rows:
        scores = finite_column(source, at := source.find(score), options)
        cells = {name: source.filled(source.find(name), "--compete") for name in run + spectrum}
        cells |= {name: source.filled(source.find(name), "--split-by") for name in split}
        for name in {*kept, *named, *clues} - {*cells}:
            held = name and source.matching(name)
            cells[name] = source.text(held[0]) if held else pl.repeat("", source.height, eager=True)
        decoys, rule = decoy_rows(source, tool, options, all_decoys=all_decoys)
        notes = report_missing(np.isnan(scores), source.placing(at), options, SIGNED)
        return _Rows(scores, decoys, pl.DataFrame(cells), rule, notes)

    rows = rows_of(table, all_decoys=False)
    if decoy_table is not None:
        with about(decoy_table.origin):
            own_rows = rows_of(decoy_table, all_decoys=True)
            rows = _joined(rows, own_rows, decoy_table.origin, run + spectrum)
    doubts = check_both_kinds(rows.decoys, rows.scores, rows.rule, tool, options)
    signed = table.find(score), label_column(table, tool, options)
    strata, of_strata = strata_of(
        [table] if decoy_table is None else [table, decoy_table], options, signed
    )
    keys = spectrum
    if spectrum and not options.compete:
        rows, keys = _usual_keys(table, tool, rows, run, spectrum)
    ranking = -rows.scores if lower else rows.scores
    if not keys and not tool.unopposed:
        if usual_ids := _names(table, *tool.id):
            own_ids = row_names.joined([rows.cells[name] for name in usual_ids])
            never_met = competition.come_from_separate_searches(own_ids, ranking, rows.decoys)
        else:
            never_met = tool is tools.UNKNOWN and _repeats_spectra(table, decoy_table, split)
        doubts |= {"no-competition": ""} if never_met else {}

    spectra = rows.cells.select(*dict.fromkeys(keys + split)) if keys else None
    contested = spectra is not None and competition.contested(spectra, rows.decoys)
    unopposed = tool.unopposed and not contested
    if options.compete and spectra is not None and not contested:
        unopposed |= competition.many_have_rivals(spectra, rows.scores)
    knockoffs = 1
    for name in _names(table, tool.decoy_number):
        knockoffs = competition.decoys_for_each_target(rows.cells[name].filter(rows.decoys))
    warnings = table.warnings + rows.warnings
    warnings += row_names.guessed_ids(table, [rows.cells[name] for name in named])
    if options.compete and decoy_table is not None and not contested and len(rows.scores):
        doubts["no-competition"] = (
            "No target shares its --compete columns with a decoy, so none met one. Leave out "
            "any column that differs between the two files."
        )
    warnings += of_strata
    better: Better = "lower" if lower else "higher"
    reading = [
        *table.reading,
        *([("layout", tool.name)] if tool.name else []),
        ("columns", table.listed()),
        ("score", f"{score!r}, {better} is better"),
        ("decoys", f"{rows.decoys.sum():,} of {counted(len(rows.scores), 'row')}: {rows.rule}"),
        *([("per target", f"{knockoffs} decoys")] if knockoffs > 1 else []),
        ("competition", _competition_in_words(keys, unopposed)),
        ("id", row_names.describe(table, id_places)),
        *described(strata),
    ]
    ids = _ids(table, id_places, rows)
    origin = Origin(knockoffs, better, labelled=True, contested=contested, unopposed=unopposed)

    def node(label: str | None, members: Ints, is_first: bool) -> Dataset:
        own_spectra = None if spectra is None else spectra[members]
        places, signs = competition.winners(ranking[members], rows.decoys[members], own_spectra)
        best = np.nan_to_num(rows.scores[members[places]])
        values = signs * magnitudes(best, lower)
        doubted = doubts | wrong_way_round(score, values, lower_is_better=lower)
        if unopposed and competition.lacks_decoys(values):
            doubted["few-decoys"] = _too_few_decoys(values)
        return SignedDataset(
            values,
            ids.gather(members[places]),
            label=label,
            warnings=tuple(warnings) if is_first else (),
            reading=tuple(reading),
            origin=origin,
            doubts=doubted,
            shown=signs * best + 0.0,
            kept=rows.cells.select(kept)[members[places]] if kept else None,
            rows=places,
            column=score,
            strata=strata and strata.at(members[places]),
        )

    if not split:
        return [node(None, np.arange(len(rows.scores)), True)]
    groups = row_names.groups(rows.cells[split[0]])
    return [node(key, members, at == 0) for at, (key, members) in enumerate(groups)]


def _usual_keys(
    table: Table, tool: Tool, rows: _Rows, run: list[str], spectrum: list[str]
) -> tuple[_Rows, list[str]]:
    """Return those of a tool's columns that tell this file's spectra apart and let rivals meet."""
    cells = rows.cells
    if run and not tool.unopposed and not competition.contested(cells.select(run), rows.decoys):
        run = []  # Crux names the targets' and the decoys' result files there, not the run.
    if not run and tool.id:
        ids = cells[_names(table, *tool.id)[0]]
        if (runs := competition.runs_in(ids, cells[spectrum[0]], rows.decoys)) is not None:
            run, cells = [_RUN_IN_ID], cells.with_columns(runs.alias(_RUN_IN_ID))
    keys, ranks = run + spectrum, _names(table, tool.rank)
    if ranks and len(spectrum) > 1:
        # Some versions of MSFragger write the peptide's mass as ExpMass.
        *others, mass = keys
        if competition.parts_rivals(cells[others], cells[mass], cells[ranks[0]], rows.decoys):
            keys = others
    return replace(rows, cells=cells), keys


def _competition_in_words(keys: list[str], unopposed: bool) -> str:
    names = " : ".join("the run in the id" if key == _RUN_IN_ID else repr(key) for key in keys)
    if unopposed:
        within = f"; the best counts within {names}" if keys else ""
        return f"none between targets and decoys{within}"
    return f"within {names}" if keys else "none: all are winners"


def _too_few_decoys(values: Floats) -> str:
    decoys, targets = int((values < 0).sum()), int((values > 0).sum())
    return (
        f"It has {counted(decoys, 'decoy')} for {counted(targets, 'target')}, and they do not "
        f"compete. The FDR can be up to {targets / (decoys + 1):.1f} times the level. Use as many "
        "decoys as targets, and export all of them."
    )


def _names(table: Table, *wanted: str) -> list[str]:
    return [table.names[at] for at in find_columns(table, wanted)]


def _distinct_names(table: Table, given: tuple[str, ...]) -> list[str]:
    return list(dict.fromkeys(table.names[table.find(name)] for name in given))


def _score_column(table: Table, tool: Tool, options: SignedReadOptions) -> int:
    if options.score is not None:
        return table.find(options.score)
    if (default := find_column(table, tool.score)) is not None:
        return default
    if tool.name and not options.decoy_file:  # No score would help a file without decoys.
        decoys, rule = decoy_rows(table, tool, options, all_decoys=False)
        check_both_kinds(decoys, np.zeros(table.height), rule, tool, options)
    taken = find_columns(table, (tool.label, options.label or "", *tool.spectrum))
    numeric = [
        repr(name)
        for at, name in enumerate(table.names)
        if at not in taken and is_numeric(table.columns[at])
    ]
    known = f"it is {tool.name}, where the score is your choice. " if tool.name else ""
    raise ColumnError(
        f"{known or 'which column holds the score? '}Give --score NAME, and --lower-is-better if "
        f"that holds. Its columns of numbers are {listing(numeric, 60)}."
    )


def _joined(targets: _Rows, decoys: _Rows, origin: str, keys: list[str]) -> _Rows:
    cells = targets.cells
    if cells.width:
        cells = pl.concat([cells, decoys.cells.select(cells.columns)])
    return _Rows(
        np.concatenate([targets.scores, decoys.scores]),
        np.concatenate([targets.decoys, decoys.decoys]),
        cells.with_columns(row_names.trimmed(pl.col(keys))) if keys else cells,
        f"from {origin}" + (f", and where {targets.rule}" if targets.decoys.any() else ""),
        targets.warnings + [f"{origin}: {warning}" for warning in decoys.warnings],
    )


def _repeats_spectra(table: Table, decoy_table: Table | None, split: list[str]) -> bool:
    """Test whether a column that numbers the spectra shows that the rows are not winners yet."""
    if find_column(table, _SPECTRUM) is None:
        return False
    names = [table.names[at] for at in find_columns(table, (_SPECTRUM, _RUN, "charge", *split))]
    tables = [
        source for source in (table, decoy_table) if source and all(map(source.matching, names))
    ]
    cells = [
        pl.DataFrame({n: source.text(source.matching(n)[0]) for n in names}) for source in tables
    ]
    return bool(pl.concat(cells).is_duplicated().any())


def _ids(table: Table, places: list[int], rows: _Rows) -> pl.Series:
    """Return each row's id.

    Row numbers run on through the decoys' file, so that no two rows share one.
    """
    names = [table.names[at] for at in places]
    if names and all(names):
        return row_names.joined([rows.cells[name] for name in names])
    numbers = row_numbers(len(rows.scores))
    if not names:
        return numbers
    target_ids = row_names.joined([table.text(at) for at in places])
    return pl.concat([target_ids, ("decoy " + numbers[table.height :]).alias(target_ids.name)])
