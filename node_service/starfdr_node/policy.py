"""The site's own rules for one dataset, as they are enforced."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from starfdr_common import limits, secure
from starfdr_common.errors import PolicyError
from starfdr_common.questions import QUESTIONS
from starfdr_common.questions.base import Question, Summable
from starfdr_common.questions.quantize import BY_MEDIAN
from starfdr_common.text import listing

DEFAULT_KINDS = frozenset(name for name, question in QUESTIONS.items() if not question.opt_in)
OPT_IN_KINDS = " and ".join(name for name in QUESTIONS if name not in DEFAULT_KINDS)
SUMMED_KINDS = frozenset(name for name, kind in QUESTIONS.items() if issubclass(kind, Summable))


@dataclass(frozen=True)
class Policy:
    """`levels` is the finest grid for each row's level. For a named `dataset`, q must divide it.

    `only_run` admits one run id, which keeps other users of a machine off a temporary node.
    With the fingerprint of a `cohort`, every answer is masked.
    """

    kinds: Collection[str] = DEFAULT_KINDS
    max_bits: int | None = None
    levels: int | None = None
    only_run: int | None = None
    dataset: str = ""
    analysts: tuple[str, ...] | None = None
    lifetime_bits: int | None = None
    share_discoveries: bool = False
    cohort: str = ""

    @property
    def allowed(self) -> list[str]:
        return [kind for kind in QUESTIONS if kind in self.kinds]

    @property
    def is_guarded(self) -> bool:
        """Whether questions that come close to the raw values are refused."""
        return "raw" not in self.kinds

    def allowing(self, kind: str) -> str:
        """What its operator would write to allow a kind of question."""
        return f'"{kind}" in the dataset\'s allow' if self.dataset else f"--allow {kind}"

    def check_analyst(self, analyst: str | None) -> None:
        if self.analysts is not None and analyst not in self.analysts:
            who = repr(analyst) if analyst else "a caller without an analyst's certificate"
            raise PolicyError(
                f"its dataset {self.dataset!r} is not open to {who}. Its operator names those who "
                "may ask in the dataset's analysts."
            )

    def only_sums(self) -> PolicyError:
        return PolicyError(f"its dataset {self.dataset!r} {secure.ONLY_SUMS}")

    def check_kind(self, kind: str, *, by_id: bool) -> None:
        """Rows add up over sites only where they are matched by id."""
        if self.cohort and (kind not in SUMMED_KINDS or QUESTIONS[kind].tells_rows != by_id):
            raise self.only_sums()
        if kind not in self.kinds:
            ask = "for" if self.dataset else "to start the node with"
            raise PolicyError(
                f"its operator does not allow '{kind}' questions. Choose another method, or ask "
                f"the operator {ask} {self.allowing(kind)}."
            )

    def check_grid(self, question: Question[Any]) -> None:
        if self.cohort:
            self._check_summed(question)
        if question.grid is None:
            return
        count, what = question.grid
        if question == BY_MEDIAN:
            self._check_median()
        elif question.tells_rows and self.levels:
            self._check_levels(count, self.levels)
        if count > limits.GUARDED_LEVELS and self.is_guarded:
            raw = "" if self.cohort else f", or ask the operator for {self.allowing('raw')}"
            raise PolicyError(
                f"{count:,} {what} would come close to its raw values. Ask for at most "
                f"{limits.GUARDED_LEVELS:,}{raw}."
            )

    def _check_summed(self, question: Question[Any]) -> None:
        if not isinstance(question, Summable) or question == BY_MEDIAN:
            raise self.only_sums()
        if flag := question.shows_owners:
            raise PolicyError(
                f"its dataset {self.dataset!r} gives secure sums, and with {flag} the totals would "
                "show which site holds which value. Drop that flag."
            )

    def _check_median(self) -> None:
        if self.levels and self.levels < limits.LEVELS_FOR_MEDIAN:
            own = f"dataset {self.dataset!r} has levels =" if self.dataset else "--max-levels is"
            raise PolicyError(
                f"its {own} {self.levels}, and this method needs {limits.LEVELS_FOR_MEDIAN} or "
                f"more. Ask its operator to raise that, or use averaged-bc --levels {self.levels}."
            )

    def _check_levels(self, asked: int, finest: int) -> None:
        """Grids that divide the finest nest in it, so that all of them together tell no more."""
        if self.dataset and finest % asked:
            fitting = [str(q) for q in range(finest, 0, -1) if finest % q == 0]
            raise PolicyError(
                f"its dataset {self.dataset!r} has levels = {finest}, which {asked:,} does not "
                f"divide. Give --levels one of {listing(fitting)}."
            )
        if asked > finest:
            raise PolicyError(
                f"{asked:,} levels are more than its --max-levels. Give --levels {finest}, or less."
            )

    def in_words(self) -> str:
        """One line for the site's operator on what the center can draw."""
        if not self.kinds:
            return "nothing but its number of statistics."
        drawn = self._summed_in_words() if self.cohort else self._plain_in_words()
        drawn += ["the discoveries, with ids, values and kept columns"] * self.share_discoveries
        caps = {"a run": self.max_bits, "over all runs": self.lifetime_bits}
        said = [f"at most {cap:,} bits {over}" for over, cap in caps.items() if cap is not None]
        said += ["no cap over all runs"] * (self.lifetime_bits is None)
        if self.analysts is not None:
            said.append(f"only for {listing(list(map(repr, self.analysts))) or 'no one'}")
        return f"{'; '.join(drawn)} ({', '.join(said)})."

    def _summed_in_words(self) -> list[str]:
        drawn = [f"only its cohort's totals, for {', '.join(self.allowed)}"]
        if "sample" in self.kinds or {"probe", "quantize"}.issubset(self.kinds):
            drawn.append("from these, perhaps which site holds some values")
        return drawn

    def _plain_in_words(self) -> list[str]:
        finest = min(self.levels or limits.LEVELS, limits.GUARDED_LEVELS)
        drawn = []
        if "raw" in self.kinds:
            drawn.append("every value, row by row")
        else:
            if "quantize" in self.kinds:
                drawn.append(f"each row's sign and size, on up to {finest:,} levels")
                if self.dataset and finest >= limits.LEVELS_FOR_MEDIAN:
                    drawn[-1] += f", and on the {BY_MEDIAN.levels} of meta-bc"
            if "probe" in self.kinds:
                drawn.append("counts that over many runs give all values, without their rows")
        others = [kind for kind in self.allowed if not drawn or kind == "guided"]
        drawn += [QUESTIONS[kind].reveals for kind in others]
        if "guided" in self.kinds and {"raw", "quantize"}.intersection(self.kinds):
            drawn.append("from these together, the strata of some rows")
        return drawn
