"""From the keywords of a run to its result. The API and the command each show it their way."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from starfdr.centers.base import NodeListOptions, TlsOptions
from starfdr.centers.local import LocalCenter, history_folder
from starfdr.hosting import fresh_process, links, open_files, sources
from starfdr.keywords import RunKeywords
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
from starfdr_node.reading import read_hypotheses

# Each as its default. A seed, for one, serves whichever side draws at random.
_OF_FILES_AND_RUNS: dict[str, Any] = dict.fromkeys(
    declared(ReadOptions).keys() & declared(RunOptions)
)


def inputs_of(where: NodeListOptions, *others: Any) -> Iterable[Any]:
    """What an output must not overwrite."""
    yield from (where.certs, History.path_in(history_folder(where)), *others)


def decide(named: sources.Named, given: RunKeywords, on_read: sources.OnRead = None) -> Result:
    """It checks that the outputs can be written, but writes none, and raises no warning."""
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
        return _decide_afresh(named, given, error)


def _decide_afresh(named: sources.Named, given: RunKeywords, refusal: ForkedError) -> Result:
    """A new interpreter knows none of the caller's classes, and reads its files again."""

    def plain(data: Any) -> Any:
        if not is_path(data):
            return data
        if not fresh_process.can_read_again(data):
            raise refusal from None
        return os.fspath(data)

    tables = given.map_further_tables(plain)
    sent = replace(given, on_round=None, hypotheses=plain(given.hypotheses), **tables)
    again = [(name, plain(data)) for name, data in named], sent
    return fresh_process.call(_decide_reporting, again, given.on_round, refusal)


def _decide_reporting(named: sources.Named, given: RunKeywords, report: Any) -> Result:
    return _decide(named, replace(given, on_round=report))


def _decide(named: sources.Named, given: RunKeywords, on_read: sources.OnRead = None) -> Result:
    options, reading = given.part(RunOptions), given.part(ReadOptions)
    of_files = replace(reading, **_OF_FILES_AND_RUNS).words()
    if not named and of_files and given.hypotheses is None:
        raise OptionError(
            f"{of_files[0]} is for files. A running node took it when it was started."
        )
    agreed = read_hypotheses(given.hypotheses, reading)
    if given.center is not None:
        check_listed_at_sites(options, agreed)
        with given.open() as running:
            return Result.of(running.run(options, given.on_round), agreed)

    remote = len(given.endpoints())
    datasets, run = sources.load(named, _for_the_method(reading, options), on_read), new_run()
    if datasets:
        if options.method is None:
            with_second = [own.kind for own in datasets.values() if own.has_second_kind]
            check_one_question(with_second, len(datasets) + remote)
        usual = options.for_data([own.kind for own in datasets.values()])
        if not remote or usual.chosen is not options.chosen:  # Else the nodes' rules have a say.
            options = usual
    words = [os.fspath(data) if is_path(data) else f"{name}.npy" for name, data in named]
    method = options.chosen
    if any(own.kind.yields and own.kind not in method.takes for own in datasets.values()):
        of_files, options = reading.words(), replace(options, **_OF_FILES_AND_RUNS)
    words += of_files + NodeListOptions(node=given.node).words()
    if is_path(given.hypotheses):
        words += ["--hypotheses", os.fspath(given.hypotheses)]
    words += given.part(TlsOptions).words()
    if method.by_id:
        datasets = sources.with_pandas_labels(datasets, agreed)
    local = method.plan.prepare_local(
        LocalData(datasets, agreed), method, options, has_remote=bool(remote)
    )
    datasets, agreed = local.datasets, local.hypotheses
    words += RunOptions(**{name: getattr(options, name) for name in local.applied}).words()
    changes: dict[str, Any] = dict.fromkeys(local.applied)
    options = replace(options, accept=(*options.accept, *reading.accepted_stops), **changes)
    if given.transport == "grpc" and datasets:
        open_files.reserve(len(datasets) + remote, open_files.FOR_A_HOSTED_NODE)
    is_listed = any(own.kind.is_listed for own in datasets.values())  # The center matches those.
    sites = links.make_sites(datasets, None if is_listed else agreed, run)
    notices = [Notice.worded(text) for own in datasets.values() for text in own.warnings]
    if agreed is not None and not method.by_id:
        notices.append(Notice.no_effect("--hypotheses", method.name))
    if reading.strata is not None and not method.question.needs_strata:
        notices.append(Notice.no_effect("--strata", method.name))
    versions = {site.name: offer.current() for site in sites for offer in site.offers.values()}
    with links.linked(sites, given.transport) as own:
        hosted = Roster(own, words, [*notices, *local.notices], local=versions, hypotheses=agreed)
        center = LocalCenter(given.part(NodeListOptions))
        summary = center.run_with(hosted, RunRequest(options, given.on_round, run=run))
    return Result.of(summary, agreed, {site.name: site.selection for site in sites})


def check_listed_at_sites(options: RunOptions, agreed: object) -> None:
    """For a run through a center, to which no list of ids is sent."""
    if agreed is not None and options.chosen.takes[0].is_listed:
        raise OptionError(
            "A center does not take --hypotheses for a meta-analysis. Give the list to each "
            "site's node, or drop it."
        )


def _for_the_method(reading: ReadOptions, options: RunOptions) -> ReadOptions:
    """An option that only one kind of data has says as much as its method's name."""
    # A flag that names signed statistics or p-values leaves the choice of method open.
    named = [kind for kind in reading.named_kinds if kind.has_estimates]
    if options.method is None and (kind := next(iter(named), options.implied_kind)):
        return reading.expecting(kind)
    kinds = options.chosen.takes
    return reading.expecting(kinds[0]) if len(kinds) == 1 else reading
