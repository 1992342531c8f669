"""The spellings of an id: how R, Excel, aligners and Ensembl change one, and the parts of a TCGA barcode."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence

_FILE_ENDING = re.compile(r"(\.(sorted|dedup|aligned|sortedbycoord|out))*\.(bam|sam|cram|cel)(\.gz)?$")
_ENSEMBL_VERSION = re.compile(r"^(ENS[A-Z]*\d{6,})\.\d+(?:_\d+)?(?=(_PAR_Y)?$)")


def without_version(name: str) -> str:
    """An Ensembl id without its version. Any other name stays as it is."""
    return _ENSEMBL_VERSION.sub(r"\1", name)


def _like_r(name: str) -> str:
    """What survives R's make.names, and a change of case."""
    name = re.sub(r"[\W_]", ".", unicodedata.normalize("NFKC", name).casefold())
    return re.sub(r"^x(?=[\d.])", "", name)


def like_a_number(name: str) -> str:
    return re.sub(r"^0*(\d+?)(\.0+)?$", r"\1", _like_r(name))


def _without_file_parts(name: str) -> str:
    return _like_r(_FILE_ENDING.sub("", re.split(r"[/\\]", name.casefold())[-1]) if "." in name else name)


SPELLINGS: tuple[Callable[[str], str], ...] = (_like_r, like_a_number, _without_file_parts)


# R writes points for the hyphens, and some portals underscores.
_BARCODE = re.compile(r"(TCGA[-._]\w\w[-._][^\W_]{4})(?:[-._](\d\d)([A-Z])?((?:[-._][^\W_]{2,4}){0,3}))?")
SAMPLE_TYPES = {
    "01": "Primary Tumor",
    "02": "Recurrent Tumor",
    "03": "Primary Blood Derived Cancer - Peripheral Blood",
    "04": "Recurrent Blood Derived Cancer - Bone Marrow",
    "05": "Additional - New Primary",
    "06": "Metastatic",
    "07": "Additional Metastatic",
    "08": "Human Tumor Original Cells",
    "09": "Primary Blood Derived Cancer - Bone Marrow",
    "10": "Blood Derived Normal",
    "11": "Solid Tissue Normal",
    "12": "Buccal Cell Normal",
    "13": "EBV Immortalized Normal",
    "14": "Bone Marrow Normal",
    "20": "Control Analyte",
}
FIRST_NORMAL_TYPE, LAST_CONTROL_TYPE = "10", "29"


def barcode_parts(name: str) -> tuple[str, ...]:
    """The patient, the sample type, the vial and the rest, as far as the barcode goes. Empty for any other name."""
    found = _BARCODE.fullmatch(name.upper())
    if not found:
        return ()
    patient, sample_type, vial, rest = found.groups("")
    return tuple(filter(None, [re.sub("[._]", "-", patient), sample_type, vial, *re.split("[-._]", rest)]))


def patient_of(name: str) -> str:
    return "".join(barcode_parts(name)[:1])


def type_of(name: str) -> str:
    return "".join(barcode_parts(name)[1:2])


def is_normal(name: str) -> bool:
    """Whether the sample is normal tissue or a control."""
    return FIRST_NORMAL_TYPE <= type_of(name) <= LAST_CONTROL_TYPE


def relatives(ours: Sequence[str], theirs: Sequence[str]) -> dict[str, list[str]]:
    """For each of our barcodes, the longest of theirs that starts it; failing that, all that it starts."""
    parsed = {name: parts for name in ours if (parts := barcode_parts(name))}
    if not parsed:
        return {}
    whole: dict[tuple[str, ...], list[str]] = defaultdict(list)
    started: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name in theirs:
        parts = barcode_parts(name)
        whole[parts].append(name)
        for length in range(1, len(parts)):
            started[parts[:length]].append(name)
    found = {}
    for name, parts in parsed.items():
        starts = (whole[parts[:length]] for length in range(len(parts), 0, -1))
        found[name] = next(filter(None, starts), started[parts])
    return {name: candidates for name, candidates in found.items() if candidates}
