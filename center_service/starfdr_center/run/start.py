"""The start of a run: opening it at the nodes, and checking that its method fits them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from starfdr_center.methods import METHODS, sealed_for
from starfdr_center.methods.defaults import StatedRules, defaults_for, levels_for
from starfdr_center.run import cohorts, roster
from starfdr_center.run.network import GRACE_SECONDS, RunNetwork
from starfdr_center.run.options import RunOptions
from starfdr_common.base import limits
from starfdr_common.base.errors import InputError, OptionError, PolicyError
from starfdr_common.data.kind import DataKind
from starfdr_common.kinds.registry import DATA_KINDS, MethodOptions
from starfdr_common.methods.options import DEFAULT_LEVELS
from starfdr_common.methods.plan import names
from starfdr_common.options import flag
from starfdr_common.options.checks import PerNode
from starfdr_common.protocol.release import RELEASE
from starfdr_common.results.notices import Notice
from starfdr_common.secure.seal import Seal
from starfdr_common.v1 import node_pb2 as pb


def _kinds_served(options: RunOptions) -> Sequence[DataKind]:
    """Return the kinds of data for which a node may open this run.

    Without a named method, these are all whose default method asks the same question.
    """
    if options.method:
        return options.chosen.takes
    question = options.chosen.question.name
    return [
        kind
        for kind in DATA_KINDS.values()
        if METHODS[kind.default_method].question.name == question
    ]


def request_for(network: RunNetwork, options: RunOptions) -> pb.OpenRequest:
    """Return the request that opens a run with these options at a node."""
    method = options.chosen
    return pb.OpenRequest(
        protocol=limits.PROTOCOL,
        release=RELEASE,
        run=network.run,
        question=method.question.name,
        takes=[kind.name for kind in _kinds_served(options)],
        without_method=options.method is None,
        seconds=math.ceil(options.timeout + GRACE_SECONDS),
        by_id=method.by_id,
        budget_bits=options.budget_bits,
        dataset=options.dataset or "",
        analyst=network.analyst.name,
        analyst_key=network.analyst.key,
        median_levels=method.by_median,
        attempt=1 if options.dataset else 0,
    )


def _with_sealed_method(asked: RunOptions, seal: Seal, kinds: Sequence[DataKind]) -> RunOptions:
    """Return the options with a method that the seal serves, or raise PolicyError."""
    served = [method.name for method in sealed_for(seal.question.name, kinds)]
    if not served or (asked.method and asked.method not in served):
        raise PolicyError(
            f"The dataset {asked.dataset!r} is sealed, and its one sum does not serve "
            f"{asked.method or 'these kinds of data'}. It serves {' and '.join(served) or 'none'}."
        )
    return replace(asked, method=asked.method or served[0])


def _with_allowed_default(network: RunNetwork, usual: RunOptions) -> RunOptions:
    """Return the options with the best default method that every site's rules allow.

    If there is none, keep the usual one, so that the sites' refusals say what it would need.
    """
    sites = [
        StatedRules(node.kind, list(node.info.allowed), node.info.levels) for node in network.nodes
    ]
    for method in defaults_for(sites):
        with suppress(InputError):  # An option, such as --q-values, rules this method out.
            options = replace(usual, method=method.name)
            if "levels" in method.parameters and "levels" not in usual.changed():
                levels = levels_for(sites)
                options = options if levels == DEFAULT_LEVELS else replace(options, levels=levels)
            if method is not usual.chosen:
                facts = {"usual": usual.method, "method": method.name}
                network.notices.append(Notice("other-default", facts=facts))
            return options
    return usual


def open_run(network: RunNetwork, asked: RunOptions) -> RunOptions:
    """Open the run at the nodes, check that they suit it, and return its final options.

    If no method was named, the options get one that fits the nodes' data and rules.
    """
    network.open(request_for(network, asked))
    kinds = [node.kind for node in network.nodes]
    if network.is_masked:  # Its sites have opened the run for their question.
        cohorts.check_whole(network.nodes)
        return _with_sealed_method(asked, cohorts.seal_of(network.nodes), kinds).for_data(kinds)
    if asked.method is None:
        with_second = [n.kind for n in network.nodes if n.info.has_second_kind and n.kind.second]
        roster.check_one_question(with_second, len(kinds))
    options = asked.for_data(kinds)
    if asked.method is None and {kind.default_method for kind in kinds} == {options.method}:
        options = _with_allowed_default(network, options)
        is_open = all(node.is_open for node in network.nodes)
        if not is_open or options.chosen.question.name != asked.chosen.question.name:
            network.open(request_for(network, options))
    if options.sites and network.without_dataset:
        raise OptionError(
            f"--sites names {names(network.without_dataset)}, where there is no dataset "
            f"{options.dataset!r}. `starfdr status` lists each site's datasets."
        )
    roster.check_names(network.nodes)
    roster.check_kinds(network.nodes, options.chosen)
    for name, value in vars(options.part(MethodOptions)).items():
        if isinstance(value, PerNode):
            value.check(flag(name), [node.name for node in network.nodes], len(network.offering))
    return options
