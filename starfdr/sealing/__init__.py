"""Sealed studies for analysts and sites: proposing one, approving it, and withdrawing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from starfdr.centers import CenterOptions
from starfdr.centers.remote import RemoteCenter
from starfdr.keywords import ApprovalKeywords, ProposalKeywords, SiteKeywords
from starfdr_center.run.options import dataset_name
from starfdr_center.studies.options import ProposalOptions
from starfdr_center.studies.status import Study
from starfdr_common.base.errors import InputError
from starfdr_common.identity.tls import Identity, load_identity

if TYPE_CHECKING:  # These import cryptography, for which `import starfdr` should not wait.
    from starfdr.sealing.approval import Operator


def running_center(where: CenterOptions, site: Identity | None = None) -> RemoteCenter:
    """Return the center that keeps the studies, called as an analyst or else as this `site`."""
    if not isinstance(center := where.open(site), RemoteCenter):
        raise InputError(
            "A running center keeps the studies. Give as --certs your folder from `starfdr join`, "
            "or with another folder give --center HOST:PORT too."
        )
    return center


def _identity_of_site(certs: Path | None) -> Identity:
    if (identity := load_identity(certs, "node")) is None:
        raise InputError("Give as --certs the site's folder from `starfdr join`.")
    return identity


@contextmanager
def _operator(given: SiteKeywords) -> Iterator[Operator]:
    from starfdr.sealing.approval import Operator

    site = _identity_of_site(given.certs)
    with running_center(CenterOptions(certs=given.certs, center=given.center), site) as center:
        yield Operator(site.party.name, site.key, given.out, center)


def propose(dataset: str, given: ProposalKeywords) -> Study:
    with running_center(given.part(CenterOptions)) as center:
        return center.propose(dataset_name(dataset, "A dataset"), given.part(ProposalOptions))


def approve(dataset: str, given: ApprovalKeywords, show: Callable[[str], object]) -> Study:
    """Approve a dataset's study. `show` is given the screen, and any answer is read as a line."""
    from starfdr.sealing.approval import Dialogue

    with _operator(given) as operator:
        return operator.approve(dataset, given, Dialogue(show, input))


def withdraw(dataset: str, given: SiteKeywords) -> list[str]:
    with _operator(given) as operator:
        return operator.withdraw(dataset)


def site_code(certs: Path | None) -> tuple[str, str]:
    """Return a site's name and its code."""
    from starfdr.sealing.partners import code_of
    from starfdr_common.secure.keys import Signer

    site = _identity_of_site(certs)
    return site.party.name, code_of(site.party.name, Signer(site.key).public)
