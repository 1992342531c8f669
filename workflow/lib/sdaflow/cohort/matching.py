"""Match the ids of two files: exactly where possible, and through a known change of spelling where that is clear."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from os.path import commonprefix

import pandas as pd

from sdaflow.cohort.columns import words_of
from sdaflow.cohort.genes import are_running_numbers
from sdaflow.cohort.values import key_text, known_text
from sdaflow.common.arrays import Array
from sdaflow.errors import InputError, examples
from sdaflow.io.header import require_column
from sdaflow.io.ids import SPELLINGS, barcode_parts, like_a_number, patient_of, relatives
from sdaflow.io.sheet import Sheet

_ID_NAME = re.compile(r"((sample|probe(.?set)?).?)?(id|name)|sample|probe(.?set)?", re.IGNORECASE)
# A column that matches this share of the best column's ids is a rival to it.
RIVAL_SHARE = 0.8
_ID_WORD = re.compile(r"e?id|name|no|number|code|barcode|sample|patient|subject|participant|person|donor|line|model")
_ROW_NUMBERS = re.compile(r"column_\d+|unnamed.*|index|x|row.*|\.{3}1|#", re.IGNORECASE)
_BOUNDARY = re.compile(r"(?<=[\W_])(?=[^\W_])|(?<=[^\W\d_])(?=\d)")
_DEFAULT_FLAG = re.compile(r"is.?default.*", re.IGNORECASE)
CELLS_SEEN, MOST_CELLS_SEEN = 20, 2000


class NoSharedIdsError(InputError):
    """Another column of the samples may still match."""


@dataclass(frozen=True)
class Match:
    pairs: dict[str, str]  # an id in the matrix: its spelling in the table
    ambiguous: list[tuple[list[str], list[str]]]
    by_barcode: dict[str, str] = field(default_factory=dict)  # those of the pairs where one id starts the other
    affix: str = ""  # what the ids of one file all have and the other's lack, as in DATA.*
    are_running: bool = False  # what is left of them is 1, 2, 3 and so on

    @property
    def respelt(self) -> list[str]:
        pairs = self.pairs.items()
        return [f"{theirs} = {ours}" for ours, theirs in pairs if ours != theirs and ours not in self.by_barcode]


def match_ids(ours: Sequence[str], theirs: Sequence[str]) -> Match:
    left, right = dict.fromkeys(filter(None, ours)), dict.fromkeys(filter(None, theirs))
    pairs = {name: name for name in left if name in right}
    ambiguous: list[tuple[list[str], list[str]]] = []
    for spelling in SPELLINGS:
        if len(pairs) in (len(left), len(right)) or ambiguous:
            break
        taken = set(pairs.values())
        alike: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
        for side, names in enumerate((left, right)):
            for name in names:
                alike[spelling(name)][side].append(name)
        for one, other in alike.values():
            if set(one) - pairs.keys() and set(other) - taken:
                if len(one) == len(other) == 1:
                    pairs[one[0]] = other[0]
                else:
                    ambiguous.append((one, other))
    by_barcode = {}
    for name, candidates in relatives([name for name in left if name not in pairs], list(right)).items():
        if len(candidates) == 1:
            by_barcode[name] = candidates[0]
        else:
            ambiguous.append(([name], candidates))
    return Match(pairs | by_barcode, ambiguous, by_barcode)


def _id_candidates(sheet: Sheet) -> dict[str, list[str]]:
    """The distinct cells of each column that is no measurement. Respelling those would take long in a large sheet."""
    head = sheet.cells.iloc[:CELLS_SEEN]
    measured = {
        name
        for name in head
        if 2 * sum(bool(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", it)) for it in head[name]) > len(head)
    }
    return {str(name): list(column.unique()) for name, column in sheet.cells.items() if name not in measured}


def _glance(cells: list[str], wanted: int) -> list[str]:
    """Enough of a long column's cells to meet some of so many ids, if it holds them."""
    return cells[:: max(min(len(cells) // MOST_CELLS_SEEN, wanted // CELLS_SEEN), 1)]


def _loose_overlaps(ids: Sequence[str], columns: dict[str, list[str]]) -> dict[str, int]:
    ours = {spelling: known for spelling in (*SPELLINGS, patient_of) if (known := set(map(spelling, ids)) - {""})}

    def count(cells: list[str]) -> int:
        return max((len(known.intersection(map(spelling, cells))) for spelling, known in ours.items()), default=0)

    return {name: count(_glance(cells, len(ids))) and count(cells) for name, cells in columns.items()}


def _exact_overlaps(ids: Sequence[str], sheet: Sheet) -> dict[str, int]:
    known = set(ids) - {""}
    return {str(name): len(known.intersection(column.to_numpy())) for name, column in sheet.cells.items()}


def overlap(ids: Sequence[str], sheet: Sheet, exactly: bool = False) -> int:
    """How many of the ids the sheet's best column holds."""
    found = list(_exact_overlaps(ids, sheet).values())
    if not exactly:
        found += _loose_overlaps(ids, _id_candidates(sheet)).values()
    if not exactly and not any(found) and (affixed := match_but_for_an_affix(ids, sheet)):
        return len(affixed[1].pairs)
    return max(found, default=0)


def _affixes(ids: Sequence[str]) -> Iterator[tuple[str, str]]:
    """The prefixes and suffixes that all of the ids have, cut where a part of them ends."""
    ids = list(filter(None, ids))
    if len(ids) < 2:
        return
    start, end = commonprefix(ids), commonprefix([name[::-1] for name in ids])[::-1]  # noqa: RUF071
    prefixes = ["", *(ids[0][: cut.start()] for cut in _BOUNDARY.finditer(ids[0]) if cut.start() <= len(start))]
    suffixes = ["", *(end[cut.start() :] for cut in re.finditer(r"[\W_]", end))]
    yield from ((prefix, suffix) for prefix in prefixes for suffix in suffixes if prefix or suffix)


def _match_without(ours: Sequence[str], theirs: Sequence[str], side: int, prefix: str, suffix: str) -> Match:
    whole = {name[len(prefix) : len(name) - len(suffix)]: name for name in (ours, theirs)[side]}
    match = match_ids(ours, list(whole)) if side else match_ids(list(whole), theirs)
    pairs = {(one if side else whole[one]): (whole[other] if side else other) for one, other in match.pairs.items()}
    bare = [name.lstrip("0") for name in whole]
    return Match(pairs, match.ambiguous, affix=f"{prefix}*{suffix}", are_running=are_running_numbers(bare))


def _names_ids(name: str) -> bool:
    return any(map(_ID_WORD.fullmatch, words_of(name))) or name.casefold().endswith("id")


def _stated_column(sheet: Sheet) -> str | None:
    name = sheet.source.id_column
    return require_column(name, list(sheet.cells), sheet.source.path) if name else None


def match_but_for_an_affix(ids: Sequence[str], sheet: Sheet) -> tuple[str, Match] | None:
    """The column whose ids are these but for a constant prefix or suffix on one side, as GDSC's DATA.906826."""
    found, stated = [], _stated_column(sheet)
    for name, cells in _id_candidates(sheet).items():
        is_first = name == sheet.cells.columns[0] and not _ROW_NUMBERS.fullmatch(name)
        if name != stated if stated else not (is_first or _names_ids(name)):
            continue
        for side, affix in ((side, affix) for side, own in enumerate((ids, cells)) for affix in _affixes(own)):
            if _match_without(ids, _glance(cells, len(ids)), side, *affix).pairs:
                match = _match_without(ids, cells, side, *affix)
                if len(match.pairs) >= max(min(len(ids), len(cells)) / 2, 2) and not match.ambiguous:
                    found.append((name, match))
    return max(found, key=lambda entry: (len(entry[1].pairs), _names_ids(entry[0])), default=None)


def shared_key(samples: pd.DataFrame, sheet: Sheet) -> tuple[str, str] | None:
    """A column of the samples that holds the ids of one of the sheet's, as DepMap's ModelID does; and that one."""
    found, offered = [], _id_candidates(sheet)
    if stated := _stated_column(sheet):
        offered = {stated: offered.get(stated, [])}
    for ours, column in samples.items():
        own = set(key_text(known_text(column))) - {""}
        if 2 * len(own) < len(samples) or not _names_ids(str(ours)):
            continue
        for theirs, cells in offered.items():
            # Numbers of two kinds meet by chance, so they must have one name.
            if column.dtype.kind not in "iuf" or "".join(words_of(ours)) == "".join(words_of(theirs)):
                shared = len(own.intersection(key_text(pd.Series(cells, dtype=object))))
                found += [(shared, str(ours), theirs)] if shared >= max(min(len(own), len(cells)) / 2, 2) else []
    return max(found, key=lambda entry: entry[0])[1:] if found else None


def default_profiles(samples: pd.DataFrame, ids: Sequence[str]) -> tuple[str, Array] | None:
    """A column such as DepMap's is_default_entry that marks one sample for each of the ids; and the marked ones."""
    for name in filter(_DEFAULT_FLAG.fullmatch, map(str, samples)):
        marked = known_text(samples[name]).str.casefold().isin(["true", "yes", "1", "t", "y"]).to_numpy()
        if marked.any() and pd.Index(ids)[marked].is_unique:
            return name, marked
    return None


def _id_column(ids: Sequence[str], sheet: Sheet, what: str) -> str:
    source, cells = sheet.source, sheet.cells
    if stated := _stated_column(sheet):
        return stated
    found = _exact_overlaps(ids, sheet)
    if (most := max(found.values(), default=0)) < min(len(set(ids)), len(cells)):
        # A column with far fewer values than another has matches is no rival to it.
        columns = {name: own for name, own in _id_candidates(sheet).items() if 4 * len(own) >= most}
        for name in [name for name, count in _loose_overlaps(ids, columns).items() if count]:
            match = match_ids(ids, columns[name])
            found[name] = len(match.pairs) + len(match.ambiguous)
    # Row numbers can match numeric ids even better than the ids' own column does.
    best = [name for name in cells if found[name] >= RIVAL_SHARE * max(found.values())]
    best.sort(key=lambda name: -found[name])
    if not found[best[0]]:
        return next(filter(_ID_NAME.fullmatch, best), best[0])  # only to show in the error
    if len(best) == 1:
        return best[0]
    if all(list(map(like_a_number, cells[name])) == list(map(like_a_number, cells[best[0]])) for name in best):
        return best[0]
    depths = {name: max(len(barcode_parts(cell)) for cell in cells[name]) for name in best}
    if all(depths.values()):
        return max(best, key=depths.__getitem__)  # a sample's barcode says more than its patient's
    named = [name for name in best if _ID_NAME.fullmatch(name)]
    if len(named) != 1:
        raise InputError(
            f"In {source.path}, the columns {examples(best)} could each hold the {what} ids, and they disagree. "
            f"Name the right one in `{source.key}.id_column`."
        )
    return named[0]


def _shortened(ours: Sequence[str], theirs: Sequence[str]) -> str:
    """Advice where the table's ids begin the matrix's, as a person's id often begins a sample's."""
    known = set(theirs)
    starts = ((name[: cut.start()], name) for name in ours for cut in re.finditer(r"[\W_]", name))
    for start, name in starts:
        if start and start in known:
            return f"'{start}' is the start of '{name}'. Give the table a column with the ids in full."
    return ""


def _other_remedies(sheet: Sheet, what: str) -> str:
    """Every column was tried, unless one was named."""
    key = sheet.source.key
    if sheet.source.id_column:
        return f"`{key}.id_column` may name the wrong column."
    joining = " If a table joins on another column that both have, name that in `samples.keys`." * (what == "sample")
    return f"No other column has them either, so add one, or name the matrix's own in `expression.id_column`.{joining}"


def match_sheet(ids: Sequence[str], sheet: Sheet, matrix_path: str, what: str = "sample") -> tuple[str, Match]:
    """The sheet's id column, and how it matched. It is an error if no id does, or if some are unclear."""
    path = sheet.source.path
    if sheet.cells.empty:
        raise InputError(f"{path} has no rows below a header.")
    column = _id_column(ids, sheet, what)
    theirs = list(sheet.cells[column].unique())
    match = match_ids(ids, theirs)
    if what == "sample" and 2 * len(match.pairs) < len(ids) and not match.ambiguous:
        affixed = match_but_for_an_affix(ids, sheet)
        if affixed and len(affixed[1].pairs) > 2 * len(match.pairs):
            return affixed
    both_sides = f"{matrix_path} has {examples(ids, 3)}; column '{column}' of {path} has {examples(theirs, 3)}."
    if match.ambiguous:
        ours, others = match.ambiguous[0]
        raise InputError(
            f"The {what} ids {examples(ours)} in {matrix_path} and {examples(others)} in {path} are spelt alike, "
            "and it is unclear which is which. Spell them the same in both files."
        )
    if not match.pairs:
        advice = _shortened(ids, theirs) or _other_remedies(sheet, what)
        raise NoSharedIdsError(f"No {what} id is in both files. {both_sides} {advice}")
    return column, match
