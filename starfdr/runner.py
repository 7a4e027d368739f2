"""Carrying out a run from its keywords, for both the API and the command, which show the result."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from starfdr.centers.base import NodeListOptions, TlsOptions
from starfdr.centers.local import LocalCenter, history_folder
from starfdr.keywords import RunKeywords
from starfdr.local_nodes import fresh_process, links, open_files, sources
from starfdr.result import Result
from starfdr_center.run.options import RunOptions
from starfdr_center.run.request import RunRequest, new_run
from starfdr_center.run.roster import Roster, check_one_question
from starfdr_center.storage.history import History
from starfdr_common.base.errors import ForkedError, OptionError
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.methods.plan import LocalData
from starfdr_common.options import declared
from starfdr_common.options.checks import is_path
from starfdr_common.results.notices import Notice
from starfdr_node.reader import read_hypotheses

# The options that belong to both reading and running, each set to None. A seed, for example,
# serves whichever of the two draws at random.
_SHARED_OPTIONS_UNSET: dict[str, Any] = dict.fromkeys(
    declared(ReadOptions).keys() & declared(RunOptions)
)


def inputs_of(where: NodeListOptions, *others: Any) -> Iterable[Any]:
    """Yield the paths that an output must not overwrite."""
    yield from (where.certs, History.path_in(history_folder(where)), *others)


def decide(named: sources.Named, given: RunKeywords, on_read: sources.OnRead = None) -> Result:
    """Carry out a run on the named sources and any remote nodes, and return its result.

    This checks that the outputs can be written, but writes none, and issues no warning.
    """
    if named and given.sites and given.center:
        raise OptionError(
            "A run through a center takes no files. Separate the names of --sites by commas alone."
        )
    if named and given.dataset:
        raise OptionError(
            "--dataset picks among the datasets of running nodes. Drop it, or else the files."
        )
    given.check_one_center(has_files=bool(named))
    data = [data for _, data in named]
    given.check_paths(inputs_of(given, *data, *given.further_sources, given.hypotheses))
    try:
        return _decide(named, given, on_read)
    except ForkedError as error:
        return _decide_in_new_process(named, given, error)


def _decide_in_new_process(
    named: sources.Named, given: RunKeywords, refusal: ForkedError
) -> Result:
    """Carry out the run in a new interpreter, since this forked process cannot.

    That interpreter knows none of the caller's classes, and reads the files again. `refusal` is
    raised if a file cannot be read twice.
    """

    def portable(data: Any) -> Any:
        if not is_path(data):
            return data
        if not fresh_process.can_read_again(data):
            raise refusal from None
        return os.fspath(data)

    tables = given.map_further_tables(portable)
    sent = replace(given, on_round=None, hypotheses=portable(given.hypotheses), **tables)
    arguments = [(name, portable(data)) for name, data in named], sent
    return fresh_process.call(_decide_reporting, arguments, given.on_round, refusal)


def _decide_reporting(named: sources.Named, given: RunKeywords, report: Any) -> Result:
    """Carry out the run in the new interpreter, and pass each round to `report`."""
    return _decide(named, replace(given, on_round=report))


def _decide(named: sources.Named, given: RunKeywords, on_read: sources.OnRead = None) -> Result:
    """Hand the run to a center, or else host the sources as nodes and act as the center."""
    options, reading = given.part(RunOptions), given.part(ReadOptions)
    reading_words = replace(reading, **_SHARED_OPTIONS_UNSET).words()
    if not named and reading_words and given.hypotheses is None:
        raise OptionError(
            f"{reading_words[0]} is for files. A running node took it when it was started."
        )
    agreed = read_hypotheses(given.hypotheses, reading)
    if given.center is not None:
        check_listed_at_sites(options, agreed)
        with given.open() as running:
            return Result.of(running.run(options, given.on_round), agreed)

    n_remote = len(given.endpoints())
    datasets, run = sources.load(named, _for_the_method(reading, options), on_read), new_run()
    if datasets:
        if options.method is None:
            with_second = [dataset.kind for dataset in datasets.values() if dataset.has_second_kind]
            check_one_question(with_second, len(datasets) + n_remote)
        usual = options.for_data([dataset.kind for dataset in datasets.values()])
        if not n_remote or usual.chosen is not options.chosen:  # Else remote rules decide.
            options = usual
    words = [os.fspath(data) if is_path(data) else f"{name}.npy" for name, data in named]
    method = options.chosen
    if any(
        dataset.kind.yields and dataset.kind not in method.takes for dataset in datasets.values()
    ):
        reading_words, options = reading.words(), replace(options, **_SHARED_OPTIONS_UNSET)
    words += reading_words + NodeListOptions(node=given.node).words()
    if is_path(given.hypotheses):
        words += ["--hypotheses", os.fspath(given.hypotheses)]
    words += given.part(TlsOptions).words()
    if method.by_id:
        datasets = sources.with_pandas_labels(datasets, agreed)
    local = method.plan.prepare_local(
        LocalData(datasets, agreed, on_progress=on_read or (lambda line: None)),
        method,
        options,
        has_remote=bool(n_remote),
    )
    datasets, agreed = local.datasets, local.hypotheses
    words += RunOptions(**{name: getattr(options, name) for name in local.applied}).words()
    changes: dict[str, Any] = dict.fromkeys(local.applied)
    options = replace(options, accept=(*options.accept, *reading.accepted_stops), **changes)
    if given.transport == "grpc" and datasets:
        open_files.reserve(len(datasets) + n_remote, open_files.FOR_A_HOSTED_NODE)
    is_listed = any(
        dataset.kind.is_listed for dataset in datasets.values()
    )  # The center matches those.
    sites = links.make_sites(datasets, None if is_listed else agreed, run)
    notices = [Notice.worded(text) for dataset in datasets.values() for text in dataset.warnings]
    if agreed is not None and not method.by_id:
        notices.append(Notice.no_effect("--hypotheses", method.name))
    if reading.strata is not None and not method.question.needs_strata:
        notices.append(Notice.no_effect("--strata", method.name))
    versions = {site.name: offer.current() for site in sites for offer in site.datasets.values()}
    with links.linked(sites, given.transport) as site_links:
        hosted = Roster(
            site_links, words, [*notices, *local.notices], local=versions, hypotheses=agreed
        )
        center = LocalCenter(given.part(NodeListOptions))
        summary = center.run_with(hosted, RunRequest(options, given.on_round, run=run))
    return Result.of(summary, agreed, {site.name: site.selection for site in sites})


def check_listed_at_sites(options: RunOptions, agreed: object) -> None:
    """Refuse --hypotheses for listed rows through a center, which is sent no list of ids."""
    if agreed is not None and options.chosen.takes[0].is_listed:
        raise OptionError(
            f"A center does not take --hypotheses for {options.chosen.name}. Give the list to each "
            "site's node, or drop it."
        )


def _for_the_method(reading: ReadOptions, options: RunOptions) -> ReadOptions:
    """Return the reading options, set to expect the kind of data that the run implies.

    An option that only one kind of data has implies that kind, just as naming its method does.
    """
    # A flag that names signed statistics or p-values leaves the choice of method open.
    named = [kind for kind in reading.named_kinds if kind.has_estimates]
    if options.method is None and (kind := next(iter(named), options.implied_kind)):
        return reading.expecting(kind)
    if options.method:
        reading = reading.asked([options.chosen.question.name])
    kinds = options.chosen.takes
    return reading.expecting(kinds[0]) if len(kinds) == 1 else reading
