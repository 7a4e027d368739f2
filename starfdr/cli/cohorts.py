"""The command `cohort`. The fingerprint is made here, so the center has no say in it."""

from collections.abc import Mapping
from typing import Annotated

from starfdr.centers import CenterOptions
from starfdr.cli.flags import argument, with_flags
from starfdr.display import terminal
from starfdr.seals import SealOptions, kinds_of, methods_of, seal_for
from starfdr_center.run.options import RunOptions, TimeoutOptions
from starfdr_center.transport.status import HEALTH_SECONDS
from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.base.text import quoted
from starfdr_common.protocol.messages import parse
from starfdr_common.secure.cohort import Cohort, Seat, flaw_of
from starfdr_common.secure.seal import Seal
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.seal_store import SEAL_ANEW
from starfdr_node.datasets.seal_verifier import SEALING_AGAIN_SHOWS
from starfdr_node.policy.exposure import sealed_promise

_COMPARE = (
    "Check that you know every site here. Compare the last line with each one's operator, not "
    "through the center."
)


@with_flags(
    first=("seal", "method"), without={"state", "insecure"}, defaults={"timeout": HEALTH_SECONDS}
)
def cohort(
    dataset: Annotated[str, argument("Its name at the sites.", "DATASET")],
    given: SealOptions,
    where: CenterOptions,
    waiting: TimeoutOptions,
) -> None:
    RunOptions(dataset=dataset)  # It checks the name.
    _check_access(where)
    site = where.site()
    listed = where.open(site).seats(dataset, waiting.timeout)
    offers = {seat.name: parse(pb.SealOffer, seat.offer) for seat in listed}
    seats = [Seat(one.name, one.key, one.size, offers[one.name].commitment) for one in listed]
    if flaw := flaw_of(seats):
        raise InputError(
            f"The sites that offer {dataset!r} can make no seal: {flaw}. An analyst's `starfdr "
            "status` lists each site's datasets."
        )
    my_seat = (site.party.name, site.credential.key) if site else None
    if my_seat and my_seat not in [seat[:2] for seat in seats]:
        raise ProtocolError(
            f"The center's list lacks {my_seat[0]!r} with its key {my_seat[1]}. Use no "
            "fingerprint from this center, and tell the other sites."
        )
    seal = seal_for(offers, given)
    if seal.question.tells_rows and seal.listed == "0" * 32:
        _check_numbered(seats)
    found = Cohort(dataset, seats, seal)
    sealed = {name: offer.fingerprint for name, offer in offers.items() if offer.seal}
    if ended := [name for name, stated in sealed.items() if stated != found.fingerprint]:
        raise InputError(
            f"The dataset is sealed at {quoted(ended)} for other sites, keys or data than these. "
            f"{SEALING_AGAIN_SHOWS} That difference is all of a site that joins or leaves. If all "
            f"accept that, {SEAL_ANEW}."
        )
    rows = [
        [f"{seat.name} (you)" if seat[:2] == my_seat else seat.name, seat.key, f"{seat.size:,}"]
        for seat in found.seats
    ]
    terminal.show_table(["site", "key", "statistics"], rows, left=2)
    _show_seal(seal, found, offers, is_standing=bool(my_seat and my_seat[0] in sealed))


def _check_access(where: CenterOptions) -> None:
    """Refuse flags that give no way, or two ways, to reach the sites."""
    if where.certs and not where.certs.is_dir():
        raise InputError(
            f"There is no folder {where.certs}. Give --certs the one from `starfdr join`."
        )
    if bool(where.center) == bool(where.node):
        raise InputError(
            "Give as --certs your folder from `starfdr join`. With another folder, give --center "
            "HOST:PORT too, or the center's folder and --node HOST:PORT for each node."
        )


def _check_numbered(seats: list[Seat]) -> None:
    """Refuse a seal of rows without ids, unless all sites have equally many."""
    if len({seat.size for seat in seats}) > 1:
        raise InputError(
            "The sites' rows have no ids, and differ in their number. Name the ids in each config "
            "as `id`, and make the common list with `starfdr ids`."
        )


def _show_seal(
    seal: Seal, found: Cohort, offers: Mapping[str, pb.SealOffer], *, is_standing: bool
) -> None:
    """Print what will leave each site, and last the line for its config."""
    kinds = kinds_of(offers).values()
    served = " and ".join(m.name for m in methods_of(seal) if all(k in m.takes for k in kinds))
    cannot = seal.question.caveat(found.seats[0].size, len(found))
    last = "Then put it in your config in the place of allow = [], and restart."
    promise = sealed_promise(type(seal.question))
    said = [
        f"What will leave, whatever anyone asks and however often: {promise}",
        f"The sum serves {served}, at any alpha. {cannot}",
        f"This holds if at least two sites do not collude with the center. {SEALING_AGAIN_SHOWS} "
        "docs/privacy.md has the limits.",
        f"{_COMPARE} {'Your config has it already.' if is_standing else last}",
    ]
    terminal.say("".join(f"\n{paragraph}\n" for paragraph in said))
    terminal.say(seal.line(found.fingerprint), "bold")
