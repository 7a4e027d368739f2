"""The keywords of the public functions, which are also the flags of the commands."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, MappingView
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

from starfdr.centers import CenterOptions
from starfdr.centers.base import NodeListOptions, TlsOptions
from starfdr.local_nodes.sources import Source, Sources
from starfdr.outputs import Outputs
from starfdr_center.run.options import RunOptions
from starfdr_center.studies.options import ProposalOptions
from starfdr_common.base.address import Address
from starfdr_common.base.errors import OptionError
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.options import Option, Options, Plain, checks, flag, panels
from starfdr_common.results.ledger import Round
from starfdr_common.tables.arrays import is_frame
from starfdr_node.policy.declared_rules import SiteRules

Transport = Literal["grpc", "memory"]
Ids: TypeAlias = checks.PathLike | Iterable[object]


def _reusable(ids: Any, flag: str) -> Any:
    """Return an iterator or a view as a list, which can be read twice and be pickled."""
    is_view = isinstance(ids, Iterator | MappingView) and not is_frame(ids)
    return list(ids) if is_view else ids


@dataclass(kw_only=True)
class HypothesesOptions(Options):
    """The list of ids that the sites have agreed to test."""

    hypotheses: Plain[Ids | None] = Option(
        None, _reusable, "The agreed ids, one on each line.", "FILE", panels.QUESTION
    )


@dataclass(kw_only=True)
class ClientKeywords(HypothesesOptions, Outputs, RunOptions):
    """The keywords of a client's `run`."""

    on_round: Plain[Callable[[Round], object] | None] = Option(
        None, checks.anything, "Called with each round as it ends.", is_flag=False
    )

    def __post_init__(self) -> None:
        if self.layout:  # The GWAS Catalog takes whole tables.
            if self.method and "all_rows" not in self.chosen.parameters:
                raise OptionError(
                    f"--layout is for a meta-analysis, and not {self.method}. Drop it."
                )
            vars(self)["all_rows"] = True
        super().__post_init__()


@dataclass(kw_only=True)
class RunKeywords(ReadOptions, CenterOptions, ClientKeywords):
    """The keywords of `starfdr.run`."""

    # fmt: off
    transport: Plain[Transport] = Option("grpc", checks.one_of(Transport),
        "With memory, the sources run the same code without sockets.", is_flag=False)


@dataclass(kw_only=True)
class ListenOptions(TlsOptions):
    """The address and the certificates of a server."""

    # fmt: off
    listen: Option[str | int, str | None] = Option(None, checks.text,
        "Port 0 picks a free one, as Python does by default. The commands take 127.0.0.1:7001 for "
        "a node, and 127.0.0.1:7000 or the port from init for a center.",
        "HOST:PORT", panels.NETWORK)
    # fmt: on

    def listening(self, default_port: int) -> Address:
        """Return the address to listen on, with `default_port` if none was given."""
        return self.address(str(default_port) if self.listen is None else self.listen)


@dataclass(kw_only=True)
class NodeKeywords(ReadOptions, HypothesesOptions, ListenOptions, SiteRules):
    """The keywords of `starfdr.serve`."""

    # fmt: off
    config: Option[checks.PathLike, Path | None] = Option(None, checks.path,
        "Serve the datasets of this site's config; see docs/operating.md.", "FILE")
    name: Plain[str | None] = Option(None, checks.text,
        "By default the certificate's, or the file's.", "NAME")
    out: Option[checks.PathLike, Path | None] = Option(None, checks.path,
        "The folder where discoveries are written.", "DIR")
    audit: Option[checks.PathLike, Path | None] = Option(None, checks.path,
        "The audit log; by default in the folder of --out.", "FILE")
    center: Plain[str | None] = Option(None, checks.text_or_none,
        "Dial this center, and open no port.", "HOST:PORT", panels.NETWORK)
    # fmt: on

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.center is not None and self.listen is not None:
            raise OptionError("A node either dials --center or waits at --listen. Drop one.")
        parts = (self.part(kind) for kind in (ReadOptions, HypothesesOptions, SiteRules))
        if self.config and (given := [name for part in parts for name in part.changed()]):
            raise OptionError(
                f"With --config, each dataset has its own keys for reading and its own rules. Drop "
                f"{flag(given[0])}, and write it in {self.config}."
            )


@dataclass(kw_only=True)
class CenterKeywords(NodeListOptions, ListenOptions):
    """The keywords of `starfdr.serve_center`."""

    panel = panels.NETWORK
    discover: Plain[str | None] = Option(
        None, checks.text, "A DNS name that resolves to all replicas.", "NAME:PORT"
    )
    expect: Plain[int | None] = Option(
        None, checks.whole(1, 100_000), "How many nodes dial it, or replicas it must find.", "N"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.discover is not None and self.expect is None:
            raise OptionError("--discover NAME:PORT and --expect N go together. Give both.")


@dataclass(kw_only=True)
class ProposalKeywords(CenterOptions, ProposalOptions):
    """The keywords of `starfdr.propose`."""


@dataclass(kw_only=True)
class SiteKeywords(Options):
    """The keywords of `starfdr.withdraw`, which say which site is meant."""

    # fmt: off
    certs: Option[checks.PathLike, Path | None] = Option(None, checks.path,
        "The site's folder from `starfdr join`.", "DIR")
    out: Option[checks.PathLike, Path | None] = Option(None, checks.path,
        "The node's --out.", "DIR")
    center: Plain[str | None] = Option(None, checks.text_or_none,
        "The center, unless the folder remembers it.", "HOST:PORT", panels.NETWORK)
    # fmt: on


@checks.TEXTS
def _site_codes(given: Any, flag: str) -> tuple[str, ...]:
    """Check entries of the form NAME=CODE. From Python, they may be a dict."""
    if isinstance(given, Mapping):
        return tuple(f"{site}={code}" for site, code in given.items())
    entries = [one.strip() for text in checks.texts(given, flag) for one in re.split("[,\n]", text)]
    if odd := [entry for entry in entries if entry and "=" not in entry]:
        raise OptionError(
            f"{flag} has {odd[0][:60]!r}. Write NAME=CODE, as that site's `starfdr code` does."
        )
    return tuple(filter(None, entries))


@dataclass(kw_only=True)
class ApprovalKeywords(SiteKeywords):
    """The keywords of `starfdr.approve`."""

    # fmt: off
    yes: Plain[bool] = Option(False, checks.switch, "Approve without asking, as in a script.")
    partner: Option[checks.Texts | Mapping[str, str], tuple[str, ...]] = Option((), _site_codes,
        "A new partner's code, which its operator has told you; repeat it.", "NAME=CODE")
    allow_difference: Plain[bool] = Option(False, checks.switch,
        "Approve although an earlier sum could be subtracted from this one, to show a site.")
    # fmt: on


@dataclass
class _Dataset:
    dataset: str


@dataclass
class ProposeCall(ProposalKeywords, _Dataset):
    """The signature of `starfdr.propose`, for editors and mypy. It is never instantiated."""


@dataclass
class ApproveCall(ApprovalKeywords, _Dataset):
    """The signature of `starfdr.approve`, for editors and mypy. It is never instantiated."""


@dataclass
class RunCall(RunKeywords):
    """The signature of `starfdr.run`, for editors and mypy. It is never instantiated."""

    sources: Sources = None


@dataclass
class ServeCall(NodeKeywords):
    """The signature of `starfdr.serve`, for editors and mypy. It is never instantiated."""

    source: Source = None
