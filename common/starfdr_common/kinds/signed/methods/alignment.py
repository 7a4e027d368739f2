"""Local files of shared signed statistics, matched and aligned as a meta-analysis has its own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from starfdr_common.base.forks import check_not_forked
from starfdr_common.base.ids import is_repeated, names_digest, row_numbers
from starfdr_common.base.lazy import pl
from starfdr_common.base.text import counted
from starfdr_common.kinds.effects.methods import studies
from starfdr_common.kinds.effects.methods.notices import of_matching
from starfdr_common.kinds.effects.stats.matching import Matching, match
from starfdr_common.kinds.signed.dataset import SignedDataset
from starfdr_common.methods.plan import LocalData
from starfdr_common.results.notices import Notice


def prepared(local: LocalData, held_by: int | None, *, has_remote: bool) -> LocalData:
    """Align the files if all are local. Where that cannot be done, mark any that disagree."""
    datasets = {n: one for n, one in local.datasets.items() if isinstance(one, SignedDataset)}
    if len(datasets) < len(local.datasets):  # The center says that the method does not fit.
        return local
    if has_remote or not _can_align(datasets):
        for name in _with_other_alleles(datasets, local.hypotheses):
            datasets[name] = replace(datasets[name], has_other_alleles=True)
    if has_remote:
        return local._replace(datasets={**datasets})
    return _aligned(datasets, local.hypotheses, held_by)._replace(applied=["held_by"])


def _with_other_alleles(
    datasets: Mapping[str, SignedDataset], agreed: pl.Series | None
) -> list[str]:
    """Return the nodes that disagree with another on the effect allele of an id that both hold."""
    held = {name: dataset for name, dataset in datasets.items() if dataset.alleles is not None}
    if len(held) < 2:
        return []

    def table(name: str, dataset: SignedDataset) -> pl.DataFrame:
        ids = row_numbers(len(dataset.values)) if dataset.ids is None else dataset.ids
        return pl.DataFrame({"id": ids, "allele": dataset.alleles}).with_columns(node=pl.lit(name))

    rows = pl.concat(map(table, held, held.values())).filter(pl.col("allele") != "")
    if agreed is not None:
        rows = rows.join(agreed.to_frame("id"), on="id", how="semi")
    differing = set(rows.filter(pl.col("allele").n_unique().over("id") > 1)["node"].unique())
    return [name for name in held if name in differing]


def _can_align(datasets: dict[str, SignedDataset]) -> bool:
    """Test whether several name their effect alleles, and each one's signs surely refer to them."""
    are_sure = [
        dataset.follows_allele for dataset in datasets.values() if dataset.alleles is not None
    ]
    return len(are_sure) > 1 and all(are_sure)


def _aligned(
    datasets: dict[str, SignedDataset], agreed: pl.Series | None, held_by: int | None
) -> LocalData:
    """Match and align the files.

    Files that cannot be matched stay as they are, and the center says why.
    """
    plain = {name: replace(dataset, alleles=None) for name, dataset in datasets.items()}
    has_alleles = _can_align(datasets)
    unites = agreed is None and _hold_other_names(datasets)
    if not (has_alleles or unites or held_by):
        return LocalData({**plain}, agreed)
    check_not_forked("polars")
    lists = {name: _list_of(datasets[name], with_alleles=has_alleles) for name in sorted(datasets)}
    if any(is_repeated(listed["id"]).any() for listed in lists.values()):
        return LocalData({**plain}, agreed)
    marks = {
        name: float(np.abs(dataset.values).max(initial=0)) for name, dataset in datasets.items()
    }
    whole = match(lists, marks, one_for_each_id=True)
    if unites:
        studies.check_overlap(whole, names_ids=True)
    matching = studies.held_by(whole, held_by)
    if agreed is not None:
        matching = matching.among(agreed, lists)
    notices = list(of_matching(matching, {n: site.left_out for n, site in matching.sites.items()}))
    if unites or held_by:
        agreed = matching.listed["id"]
    if unites:
        notices.append(Notice("united", facts={"ids": counted(len(matching.listed), "id")}))
    if flipped := sum(site.flipped for site in matching.sites.values()):
        notices.append(Notice("aligned", facts={"rows": counted(flipped, "row")}))
    signed = {
        name: _signed(dataset, name, whole, names_alleles=bool(flipped))
        for name, dataset in plain.items()
    }
    return LocalData({**signed}, agreed, notices)


def _hold_other_names(datasets: dict[str, SignedDataset]) -> bool:
    """Test whether the files name different hypotheses.

    Ids that only count rows are no names, so different numbers of them stay an error.
    """
    digests = {names_digest(dataset.ids) for dataset in datasets.values()}
    return len(digests) > 1 and all(digests)


def _list_of(dataset: SignedDataset, *, with_alleles: bool) -> pl.DataFrame:
    columns = {"id": row_numbers(len(dataset.values)) if dataset.ids is None else dataset.ids}
    if with_alleles and dataset.alleles is not None:
        columns["effect_allele"] = dataset.alleles
        if dataset.other_alleles is not None:
            columns["other_allele"] = dataset.other_alleles
    return pl.DataFrame(columns)


def _signed(
    dataset: SignedDataset, name: str, whole: Matching, *, names_alleles: bool
) -> SignedDataset:
    """Return the dataset with aligned signs.

    A row whose alleles match neither way counts as zero.
    """
    site, signs = whole.sites[name], np.zeros(len(dataset.values))
    held = np.flatnonzero(site.signs)
    signs[site.rows[held]] = site.signs[held]
    kept = dataset.kept
    if names_alleles:
        places = np.full(len(signs), len(site.signs))
        places[site.rows[held]] = held
        alleles = (
            whole.listed["effect_allele"].cast(pl.String).extend_constant("", 1).gather(places)
        )
        kept = alleles.to_frame() if kept is None else kept.with_columns(alleles)
    ids = dataset.ids
    if ids is not None and any(one.respelt for one in whole.sites.values()):
        ids = ids.clone().scatter(site.rows[held], whole.listed["id"].gather(held))
    return replace(dataset, values=dataset.values * signs + 0.0, kept=kept, ids=ids)
