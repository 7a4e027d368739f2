"""The commands of a sealed study: propose, approve, withdraw and code."""

from typing import Annotated

from starfdr import sealing
from starfdr.centers.base import TlsOptions
from starfdr.cli.flags import argument, with_flags
from starfdr.display import terminal
from starfdr.keywords import ApprovalKeywords, ProposalKeywords, SiteKeywords
from starfdr_common.base.text import listing

Datasets = Annotated[list[str], argument("Its name at the sites, or several.", "DATASET")]


@with_flags(first=("certs", "method", "sites"), without={"node", "state"})
def propose(datasets: Datasets, given: ProposalKeywords) -> None:
    for dataset in datasets:
        study = sealing.propose(dataset, given)
        terminal.say(f"Proposed a sealed study of {dataset!r} to {listing(study.sites)}.")
        step = "Each runs `starfdr approve`." if study.waiting else "It was proposed before."
        terminal.say(f"It {study.state}. {step}")


@with_flags(first=("certs", "out"))
def approve(datasets: Datasets, given: ApprovalKeywords) -> None:
    for dataset in datasets:
        study = sealing.approve(dataset, given, lambda text: terminal.say(f"{text}\n"))
        terminal.say(f"Approved. The study of {dataset!r} {study.state}.")
        if study.problem:
            terminal.warn(study.problem)


@with_flags(first=("certs", "out"))
def withdraw(datasets: Datasets, given: SiteKeywords) -> None:
    for dataset in datasets:
        warnings = sealing.withdraw(dataset, given)
        terminal.say(f"Withdrawn. This site gives no further sum of {dataset!r}.")
        for warning in warnings:
            terminal.warn(warning)


@with_flags(without={"insecure"})
def code(access: TlsOptions) -> None:
    terminal.say("=".join(sealing.site_code(access.certs)))
