"""The command `cohort`."""

from typing import Annotated

import typer

from starfdr.centers import Reach
from starfdr.cli.flags import with_flags
from starfdr.showing import terminal
from starfdr_center.run.options import Deadline, RunOptions
from starfdr_center.transport.checking import HEALTH_SECONDS
from starfdr_common.base.errors import InputError, ProtocolError
from starfdr_common.secure.cohort import Cohort, Seat
from starfdr_node.policy import STRONG_ALLOW


@with_flags(without={"state", "insecure"}, defaults={"timeout": HEALTH_SECONDS})
def cohort(
    dataset: Annotated[str, typer.Argument(help="Its name at the sites.", metavar="DATASET")],
    *,
    reach: Reach,
    deadline: Deadline,
) -> None:
    RunOptions(dataset=dataset)  # It checks the name.
    if reach.certs and not reach.certs.is_dir():
        raise InputError(
            f"There is no folder {reach.certs}. Give --certs the one from `starfdr join`."
        )
    if bool(reach.center) == bool(reach.node):
        raise InputError(
            "Give as --certs your folder from `starfdr join`. With another folder, give --center "
            "HOST:PORT too, or the center's folder and --node HOST:PORT for each node."
        )
    site = reach.site()
    listed = reach.open(site).seats(dataset, deadline.timeout)
    # The fingerprint is made here, from just what is shown, so the center has no say in it.
    found = Cohort(dataset, (Seat(seat.name, seat.key, seat.size) for seat in listed))
    if flaw := found.flaw:
        raise InputError(
            f"The sites that offer {dataset!r} can be no cohort: {flaw}. An analyst's `starfdr "
            "status` lists each site's datasets."
        )
    own = (site.party.name, site.credential.key) if site else None
    if own and own not in [seat[:2] for seat in found.seats]:
        raise ProtocolError(
            f"The center's list lacks {own[0]!r} with its key {own[1]}. Use no fingerprint from "
            "this center, and tell the other sites."
        )
    rows = [
        [seat.name + " (you)" * (seat[:2] == own), seat.key, f"{seat.size:,}"]
        for seat in found.seats
    ]
    terminal.show_table(["site", "key", "statistics"], rows, left=2)
    terminal.say(
        "\nCheck that you know every site here. Compare the last line with each one's operator, "
        "not through the center.\nThen put both lines in the dataset's table in your site's file, "
        "in the place of any allow and cohort, and restart."
    )
    terminal.say(STRONG_ALLOW, "bold")
    terminal.say(f'cohort = "{found.fingerprint}"', "bold")
