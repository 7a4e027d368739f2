"""Whatever a file holds, reading it gives finite statistics or an InputError."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from starfdr import InputError
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.registry import ReadOptions
from starfdr_node.reader import read
from support import ROOT

PIECES = [
    *'\n\n\n\r,,;\t\t|"  #-+.e01\0\ufeff−é',
    *["W", "id", "score", "Label", "PSMId", "kappa", "tau", "scan", "decoy", "Proteins"],
    *["1.5", "-2", "1,5", "1e999", "NA", "#NA", "x^", "sep=", "DefaultDirection", "a b 7"],
]
SAMPLES = [path.read_bytes() for path in sorted((ROOT / "tests/data").glob("*inputs/*"))]
OPTIONS = [
    {},
    {"header": False},
    {"column": "W", "keep": "id", "split_by": "scan"},
    {"score": "score", "label": "Label"},
    {"score": "score", "label": "decoy", "compete": "scan", "lower_is_better": True},
    {"knockoffs": 5},
]
texts = st.lists(st.sampled_from(PIECES), max_size=40).map(lambda parts: "".join(parts).encode())


@st.composite
def damaged(draw):
    data = draw(st.sampled_from(SAMPLES))
    start = draw(st.integers(0, len(data)))
    return data[:start] + draw(texts) + data[start + draw(st.integers(0, 30)) :]


@pytest.mark.slow
@pytest.mark.parametrize(
    "contents", [st.binary(), texts, damaged()], ids=["raw", "text", "damaged"]
)
@settings(max_examples=250)
@given(data=st.data(), options=st.sampled_from(OPTIONS))
def test_any_bytes_give_a_table_or_an_input_error(tmp_path, contents, data, options):
    (tmp_path / "data").write_bytes(data.draw(contents))
    try:
        datasets = read(tmp_path / "data", ReadOptions(**options))
    except InputError as error:
        assert "Cannot read" not in str(error)
        return
    for dataset in datasets:
        version, values = DatasetVersion(dataset), dataset.values
        is_valid = np.isfinite(values) if dataset.kind.has_signs else (values >= 0) & (values <= 1)
        assert is_valid.sum() == version.size
        assert version.size == len(values) or not dataset.kind.has_signs
        assert dataset.ids is None or len(dataset.ids) == len(dataset.values)
