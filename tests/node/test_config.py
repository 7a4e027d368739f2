"""A mistake in the site's config is named with its key and its fix."""

import pytest

import starfdr
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.options import declared
from starfdr_node.policy.config import read_config
from support import run_anyway
from support.processes import cli
from support.sites import write_config

HEAD = '[dataset.height]\nfile = "w.csv"\n'


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", r"names no dataset. Start each dataset with"),
        ('file = "w.csv"', r"'file' is unknown at the top"),
        ('[datasets.height]\nfile = "w.csv"', r"'datasets' is unknown.*\[dataset.height\]"),
        ('[dataset]\nfile = "w.csv"', r"dataset.file is no single table"),
        ('[[dataset.a]]\nfile = "w.csv"', r"dataset.a is no single table"),
        ('[dataset.a.b]\nfile = "w.csv"', r'write \[dataset."a.b"\]'),
        ('[dataset.""]\nfile = "w.csv"', r"its name must be"),
        ("[dataset.height]\nlevels = 4", r"\[dataset.height\]: the key file is missing"),
        ("[dataset.height]\nfile = w.csv", r"not valid TOML.*`file = w.csv`.*in quotes"),
        ('[dataset.a]\nfile = "C:\\data\\w.csv"', r"single quotes"),
        ("[dataset.a]\nfile = 3", r"file must be text"),
        (HEAD + HEAD, r"not valid TOML"),
        (HEAD + "lifetime-bits = 5", r"'lifetime-bits' is unknown. Did you mean lifetime_bits"),
        (HEAD + 'analyst = ["ana"]', r"Did you mean analysts"),
        (HEAD + 'deny = ["probe"]', r"Did you mean allow"),
        (HEAD + 'split_by = "CHR"', r"'split_by' is unknown"),
        (HEAD + "zzz = 1", r"'zzz' is unknown. Use one of: file, "),
        (HEAD + 'share_discoveries = "false"', r"share_discoveries must be true or false"),
        (HEAD + 'header = "no"', r"header must be true or false"),
        (HEAD + "lifetime_bits = 1e6", r"lifetime_bits must be a whole number"),
        (HEAD + "lifetime_bits = -1", r"lifetime_bits must be a whole number from 0"),
        (HEAD + "levels = true", r"levels must be a whole number"),
        (HEAD + "analysts = false", r"analysts must be a list of text"),
        (HEAD + 'analysts = "ana,bob"', r"analysts must list each name by itself"),
        (HEAD + 'analysts = [""]', r"analysts must list each name by itself"),
        (HEAD + 'paired = ["W"]', r'as in paired = \["after", "before"\]'),
        (HEAD + "column = 2", r"column must be text in quotes"),
        (HEAD + 'allow = ["probes"]', r"'probes' is no question that a site can allow. Use all"),
        (HEAD + 'missing = "drop"', r"missing must be one of zero, error"),
        (HEAD + 'column = ["a", "b"]', r"column names several columns"),
        (HEAD + 'target = "t"', r"`target` and `decoy` name columns"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, said):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(starfdr.InputError, match=f"site.toml.*{said}"):
        starfdr.serve(config=tmp_path / "site.toml", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_defaults_are_strict_and_paths_start_at_the_file(tmp_path, encoding):
    (tmp_path / "site.toml").write_text(HEAD.replace("\n", "\r\n"), encoding=encoding, newline="")
    (height,) = read_config(tmp_path / "site.toml").values()
    assert height.source == tmp_path / "w.csv"
    assert (height.policy.levels, height.policy.share_discoveries) == (16, False)
    assert height.policy.allowed == [] and height.policy.is_closed


def test_an_empty_list_admits_nothing(tmp_path):
    path = write_config(tmp_path, "site", d={"values": [1], "allow": [], "analysts": []})
    policy = read_config(path)["d"].policy
    assert policy.allowed == [] and policy.analysts == ()


@pytest.mark.parametrize(
    "keys",
    [
        {"column": "t", "id": ["id", "kind"], "keep": "d", "missing": "error", "skip": 0},
        {"paired": ["t", "d"], "delimiter": ",", "decimal": ".", "header": True},
        {"target": "t", "decoy": ["d"], "lower_is_better": True, "encoding": "cp1252"},
        {"score": "t", "label": "kind", "decoy_value": "x", "compete": "id"},
    ],
)
def test_the_flags_for_reading_are_keys(tmp_path, no_stillness, keys):
    rows = "".join(f"g{n},{n + 0.5},{n * 7 % 5 + 1},{'xy'[n > 6 or n % 2]}\n" for n in range(40))
    (tmp_path / "w.csv").write_text("id,t,d,kind\n" + rows)
    config = write_config(tmp_path, "site", d={"file": "w.csv", **keys})
    assert read_config(config)["d"].reading == ReadOptions(**keys)
    with starfdr.serve(config=config, out=tmp_path / "out") as node:
        result = run_anyway(node=node.address, dataset="d", alpha=0.3)
    assert result.thresholds == run_anyway([tmp_path / "w.csv"], alpha=0.3, **keys).thresholds
    assert set(keys) <= set(declared(ReadOptions))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["node", "site.toml"], "Give it as --config=site.toml"),
        (["node", "site-d.csv", "--config", "site.toml"], "only one of them"),
        (["node", "--config", "site.toml", "--max-bits", 5], "Drop --max-bits, and write it in"),
        (["node", "--config", "site.toml", "--column", "W"], "Drop --column"),
        (["node", "--config", "none.toml"], "Cannot read none.toml"),
        (["node", "--config", "broken.toml"], "has no column 'Z'"),
        (["run", "site-d.csv", "--dataset", "d"], "Drop it, or else the files"),
        (["run", "--node", "127.0.0.1:1", "--dataset", ""], "--dataset must be one name"),
    ],
)
def test_what_a_user_types_first(tmp_path, words, said):
    write_config(tmp_path, "site", d={"values": [1]})
    write_config(tmp_path, "broken", d={"file": "site-d.csv", "column": "Z"})
    assert said in cli(*words, code=2, cwd=tmp_path).stderr
