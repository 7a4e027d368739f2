"""The result files of known tools, a row each. docs/signed.md gives their commands."""

from dataclasses import dataclass

from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.row_names import has_columns


@dataclass(frozen=True, kw_only=True)
class Tool:
    """One tool's layout. Columns go by name, and "a|b" means the first that the file has.

    A file is this tool's if it has every column of `marks`. `score` is the default, and is empty
    where the user must choose. `lower` lists the scores of which lower is better. Decoys are
    marked in `label`, by one of `prefixes` if it holds proteins. Rows compete within `spectrum`,
    those of them that exist, and within each `run`. `rank` numbers a spectrum's matches, and
    `decoy_number` a target's several decoys. `unopposed` targets never meet a decoy. `decoys` says
    how to get the missing decoys.
    """

    name: str
    marks: tuple[str, ...]
    score: str = ""
    lower: tuple[str, ...] = ()
    label: str = ""
    prefixes: tuple[str, ...] = ()
    spectrum: tuple[str, ...] = ()
    run: str = ""
    rank: str = ""
    decoy_number: str = ""
    unopposed: bool = False
    id: tuple[str, ...] = ()
    decoys: str = "Search again with decoys."


_PIN = ("SpecId|PSMId", "Label", "Proteins|Protein|proteinIds|proteinId1")
_PIN_LOWER = ("lnExpect", "log10_evalue", "posterior_error")
_FILE = "FileName|SpectraFile"
_PROBABILITY = "Probability|PeptideProphet Probability|Protein Probability"
_COMET = "Comet searches none unless decoy_search is 1 or 2, or the database holds them."
_MAXQUANT = "Give the table as MaxQuant wrote it, with its reverse hits."

# The first row that fits counts.
# fmt: off
TOOLS = (
    Tool(name="mokapot", marks=("mokapot score|mokapot_score",),
         score="mokapot score|mokapot_score", label="Label|is_decoy", id=(_FILE, "SpecId|PSMId"),
         decoys="mokapot writes them with --keep_decoys."),
    Tool(name="Percolator input", marks=(*_PIN, "ScanNr"), lower=_PIN_LOWER,
         label="Label", spectrum=("ScanNr", "ExpMass"), run=_FILE, rank="rank",
         id=("SpecId|PSMId",)),
    Tool(name="Percolator output", marks=("PSMId", "score"), score="score",
         label="Label|is_decoy", id=(_FILE, "PSMId"),
         decoys="Percolator writes them with --decoy-results-psms or --decoy-results-peptides."),
    Tool(name="Percolator input", marks=_PIN, lower=_PIN_LOWER,
         label="Label", id=("SpecId|PSMId",)),
    Tool(name="Crux Percolator", marks=("scan", "percolator score"), score="percolator score",
         id=("file|file_idx", "scan", "charge"), decoys="Crux writes them as percolator.decoy.*."),
    Tool(name="Crux Comet", marks=("scan", "xcorr score", "e-value", "protein id"),
         score="e-value", lower=("e-value",), label="protein id", prefixes=("DECOY_", "decoy_"),
         spectrum=("scan", "charge"), run="file", decoys=_COMET),
    Tool(name="Crux Tide", marks=("scan", "charge", "xcorr score|refactored xcorr|exact p-value"),
         score="xcorr score|combined p-value|res-ev p-value|exact p-value",
         lower=("combined p-value", "res-ev p-value", "exact p-value"),
         label="target/decoy|protein id", prefixes=("decoy_",), spectrum=("scan", "charge"),
         run="file", decoy_number="decoy index",
         decoys="Tide writes them as tide-search.decoy.txt."),
    Tool(name="Comet", marks=("scan", "num", "e-value", "xcorr", "protein"),
         score="e-value", lower=("e-value",), label="protein", prefixes=("DECOY_", "decoy_"),
         spectrum=("scan", "charge"), decoys=_COMET),
    Tool(name="Sage", marks=("scannr", "sage_discriminant_score"),
         score="sage_discriminant_score", lower=("poisson", "posterior_error", "spectrum_q"),
         label="label|is_decoy", spectrum=("scannr",), run="filename"),
    Tool(name="MaxQuant", marks=("Score", "Reverse", "Sequence|Protein IDs"), score="Score",
         lower=("PEP",), label="Reverse", decoys=_MAXQUANT),
    Tool(name="MaxQuant", marks=("Score", "Decoy", "Raw file|Leading razor protein|Protein IDs"),
         score="Score", lower=("PEP",), label="Decoy", decoys=_MAXQUANT),
    Tool(name="OpenSWATH", marks=("transition_group_id|group_id", "decoy"),
         score="d_score|main_var_xx_swath_prelim_score", lower=("m_score",), label="decoy",
         spectrum=("run_id", "transition_group_id|group_id"), run="filename", unopposed=True,
         decoys="pyprophet exports them with --no-exclude-decoys."),
    Tool(name="DIA-NN", marks=("Precursor.Id", "Q.Value"), lower=("PEP", "Q.Value"), label="Decoy",
         unopposed=True, decoys="DIA-NN writes them with --report-decoys. Set --qvalue 1 too."),
    Tool(name="FragPipe", marks=("Protein", "Protein ID", "Entry Name", _PROBABILITY),
         lower=("Expectation",), label="Is Decoy|Protein", prefixes=("rev_",),
         decoys="FragPipe filters its tables. Give its search's .pin file instead."),
)
# fmt: on
UNKNOWN = Tool(name="", marks=())


def recognize(table: Table) -> Tool:
    return next((tool for tool in TOOLS if has_columns(table, tool.marks)), UNKNOWN)
