"""Asking the nodes who would be in a dataset's cohort."""

from collections.abc import Sequence

from starfdr_center.transport.checking import check_health
from starfdr_center.transport.link import Link
from starfdr_common.base.errors import InputError, NetworkError, RunError
from starfdr_common.identity.analysts import UNNAMED, Analyst
from starfdr_common.v1 import center_pb2 as pb


def seats_of(
    links: Sequence[Link], dataset: str, timeout: float, analyst: Analyst = UNNAMED
) -> list[pb.ListCohortResponse.Seat]:
    """Every site that offers it. A silent one might, so all must answer."""
    seats, silent = [], []
    for link, status in zip(links, check_health(links, timeout, analyst), strict=True):
        if not status.healthy:
            silent.append(f"{link.label[0].upper()}{link.label[1:]}: {status.problem}")
        for own in (own for own in status.datasets if own.name == dataset):
            if link.credential is None:
                raise InputError(
                    "The sites of a cohort know each other by their keys, and this network has no "
                    "certificates. Make one with `starfdr init`; docs/tutorial.md shows how."
                )
            if own.size is None:
                raise RunError(f"Node {status.name!r}: {own.problem}")
            seat = pb.ListCohortResponse.Seat(
                name=link.name or "", key=link.credential.key, size=own.size
            )
            seats.append(seat)
    if silent:
        raise NetworkError(
            "\n".join([*silent[:10], "Every site must answer for the list to be whole."])
        )
    return seats
