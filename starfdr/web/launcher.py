"""From the forms to a proposal, or to a run that goes on while the browser comes and goes."""

import hashlib
import json
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from starfdr.centers.remote import RemoteCenter
from starfdr.web.fields import asks_for_q_values, chooses_side, method_fields
from starfdr.web.sites import Advice
from starfdr_center.run.options import RunOptions, dataset_name
from starfdr_center.studies.options import ProposalOptions
from starfdr_common.base.errors import InputError, RunError, StarfdrError
from starfdr_common.base.text import log
from starfdr_common.methods.aims import AIMS
from starfdr_common.options import declared
from starfdr_common.results.ledger import Round

# The options that the form keeps out of the way, with their labels.
FURTHER = {
    "sites": "Only these sites, with commas between",
    "min_nodes": "Go on if this many sites answer",
    "levels": "Levels, for the paper's O(m) methods",
    "timeout": "Deadline in seconds",
}


def options_of(form: Mapping[str, str], advised: Mapping[str, Advice]) -> RunOptions:
    """Read the form, in which each aim has its own menu of methods and its own advice."""
    question = form.get("question", "")
    if question not in AIMS:
        raise InputError("Choose in the form what you want to know.")
    method = form.get(f"method-{question}", AIMS[question].recommended)
    # The form sends every field, and shows only those that the method has.
    chosen = RunOptions(method=method).chosen
    shown = [one.name for one in method_fields() if one.name in chosen.parameters]
    shown += ["alternative"] if chooses_side(chosen) else []
    given: dict[str, Any] = {
        name: form.get(name, "").strip() or None for name in (*shown, *FURTHER)
    }
    for switch in (one.name for one in method_fields() if one.is_switch and one.name in given):
        given[switch] = given[switch] is not None
    if "levels" in chosen.parameters and given["levels"] is None:
        given["levels"] = advised[question].levels
    given |= {
        "method": method,
        "q_values": f"q-values-{question}" in form and asks_for_q_values(chosen),
        "at_least": form.get(f"at-least-{question}", "").strip() or None,
        "dataset": form.get("dataset") or None,
        "alpha": form.get("alpha", "").strip(),
    }
    return RunOptions(**given)


def proposal_of(form: Mapping[str, str]) -> tuple[str, ProposalOptions]:
    """Read the form that proposes a sealed study, and return its dataset and its options."""
    given: dict[str, Any] = {
        name: (form.get(key, "").strip() or None) if option.metavar else key in form
        for name, option in declared(ProposalOptions).items()
        for key in [f"study-{name}"]
    }
    return dataset_name(form.get("study", ""), "The dataset"), ProposalOptions(**given)


@dataclass
class Job:
    """A run that the page has started. It has ended once it has a `run_id` or an `error`."""

    form: Mapping[str, str]
    options: RunOptions
    rounds: list[Round] = field(default_factory=list)
    run_id: str | None = None
    error: StarfdrError | None = None


class Jobs:
    """The runs that the page has started."""

    def __init__(self, center: RemoteCenter) -> None:
        self._center = center
        self.by_key: dict[str, Job] = {}

    def start(self, form: Mapping[str, str], advised: Mapping[str, Advice]) -> str:
        """Start a run, and return its job's key. A form that is sent twice starts only one."""
        if not form.get("once"):
            raise InputError("The form has lost its one-time id. Reload the page, and try again.")
        job = Job(form, options_of(form, advised))
        key = hashlib.sha256(json.dumps(sorted(form.items())).encode()).hexdigest()[:24]
        if self.by_key.setdefault(key, job) is job:
            threading.Thread(target=self._run, args=[job], daemon=True).start()
        return key

    def _run(self, job: Job) -> None:
        try:
            job.run_id = self._center.run(job.options, job.rounds.append).run_id
        except StarfdrError as error:
            job.error = error
        except Exception:  # Its page would wait for ever.
            log.exception("Could not follow a run.")
            job.error = RunError("The page could not follow this run. See the past runs for it.")
