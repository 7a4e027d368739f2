"""Which rows of a table of results are tests of hypotheses."""

import numpy as np
import polars as pl

from starfdr_common.base.arrays import Bools
from starfdr_common.tables.formats.table import Table
from starfdr_common.tables.row_names import find_column, has_columns

# How PLINK and REGENIE name the test of a variant itself.
_GENOTYPE_TESTS = ("ADD", "DOM", "REC", "HET", "HOM", "GENO")
# How Cuffdiff, REGENIE and fastGWA mark a row that has no test, by their column for that.
_FAILURES = {
    "status": "(?i)^(NOTEST|LOWDATA|HIDATA|FAIL)$",
    "EXTRA": "TEST_FAIL",
    "CONVERGE": "^0$",
}
_INTERCEPTS = ("(Intercept)", "Intercept", "_cons", "const", "(Constant)")


def several_tests(table: Table) -> tuple[pl.Series, str] | None:
    """Return each row's test and the variants' own, if the table has rows of other tests too."""
    at = find_column(table, "TEST")
    if at is None or table.columns[at].dtype != pl.String:
        return None
    held = (tests := table.text(at).str.to_uppercase().alias(table.names[at])).unique()
    genotype_test = next((name for name in _GENOTYPE_TESTS if name in held), None)
    return (tests, genotype_test) if genotype_test and len(held) > 1 else None


def of_own_test(table: Table) -> Bools:
    """Return a mask of the rows that test a hypothesis, and not a covariate or an intercept."""
    if found := several_tests(table):
        return (found[0] == found[1]).to_numpy()
    if has_columns(table, ("N_INFORMATIVE", "Test")):  # rvtests names its own row by its place.
        return table.text(table.find("Test")).str.contains(r":\d+$").to_numpy()
    at = find_column(table, "term|variable|parameter") or 0
    if not table.height or table.columns[at].dtype != pl.String:
        return np.ones(table.height, dtype=bool)
    return ~table.columns[at].is_in(_INTERCEPTS).fill_null(False).to_numpy()


def was_tested(table: Table) -> Bools:
    """Return whether each row has a test. Some tools print numbers for one that failed."""
    is_tested = np.ones(table.height, dtype=bool)
    for name, failure in _FAILURES.items():
        if (at := find_column(table, name)) is not None and not table.columns[at].dtype.is_nested():
            is_tested &= ~table.text(at).str.contains(failure).to_numpy()
    return is_tested
