"""Decides whose pack has answered, from what it has said of itself so far."""

from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from gateway.model.identity import Likeness, PackIdentity
from gateway.store.packs import RememberedPack

MAX_ATTEMPTS = 3
"""After this many requests, a serial number that has not come is taken not to exist."""


class Ownership(Enum):
    """What the pack that answers is to a device."""

    OWN = auto()
    PRESUMED = auto()
    """Not yet proven to be its own, but no other device's. It is published, and not written to."""
    UNKNOWN = auto()
    """No device's. It is published with a warning, and not written to."""
    UNDECIDED = auto()
    """Perhaps another device's. It is withheld until it has said more."""
    FOREIGN = auto()
    """Another device's. It is withheld."""


class Inquiry(NamedTuple):
    """How far the pack has been asked for its identity, since it last may have been swapped."""

    attempts: int = 0
    answers: int = 0
    is_possible: bool = True
    """False on a bus where we only listen, and for a pack that a master relays."""
    follows_our_write: bool = False
    """Whether this is the very pack to which we wrote the expected change."""


class PackMatch(NamedTuple):
    ownership: Ownership
    owners: tuple[str, ...] = ()
    """The other devices whose pack it is, or may be."""


def match_pack(
    seen: PackIdentity,
    own: RememberedPack | None,
    others: Mapping[str, PackIdentity],
    inquiry: Inquiry,
) -> PackMatch:
    """`own` is the device's remembered pack, and `others` are those of the other devices."""
    if own is None:
        return PackMatch(Ownership.OWN)
    # The rivals are the other devices' packs that this one could be. A twin of the device's own
    # is none, since nothing could ever tell the two apart.
    rivals = {d: p for d, p in others.items() if p != own.identity and not p.differs_from(seen)}
    has_own_number = bool(seen.serial_number) and seen.serial_number == own.identity.serial_number
    if has_own_number and _with_serial_number(rivals):
        return _without_serial_numbers(seen, own, rivals, inquiry)
    owners = _best_matches(seen, rivals)
    if _is_expected(seen, own, is_contested=bool(owners) and not inquiry.follows_our_write):
        return PackMatch(Ownership.OWN)
    match own.identity.compare(seen):
        case Likeness.SAME:
            return _when_same(seen, own.identity, rivals, inquiry)
        case Likeness.UNPROVEN:
            return _when_unproven(own.identity, tuple(rivals), owners, inquiry)
        case Likeness.DIFFERENT:
            return _when_different(seen, own.identity, tuple(rivals), owners, inquiry)


def _with_serial_number(packs: Mapping[str, PackIdentity]) -> tuple[str, ...]:
    return tuple(device for device, pack in packs.items() if pack.serial_number)


def _without_serial_numbers(
    seen: PackIdentity, own: RememberedPack, rivals: Mapping[str, PackIdentity], inquiry: Inquiry
) -> PackMatch:
    """Some makers give every board the same serial number. The other facts then decide."""

    def plain(pack: PackIdentity) -> PackIdentity:
        return replace(pack, serial_number=None)

    own = RememberedPack(plain(own.identity), own.expected and plain(own.expected))
    return match_pack(plain(seen), own, {d: plain(pack) for d, pack in rivals.items()}, inquiry)


def _best_matches(seen: PackIdentity, rivals: Mapping[str, PackIdentity]) -> tuple[str, ...]:
    """The devices whose pack this is by its serial number, or else by the most facts."""
    ranks = {
        device: (bool(pack.serial_number), len(pack.facts))
        for device, pack in rivals.items()
        if pack.compare(seen) is Likeness.SAME
    }
    best = max(ranks.values(), default=None)
    return tuple(device for device, rank in ranks.items() if rank == best)


def _is_expected(seen: PackIdentity, own: RememberedPack, *, is_contested: bool) -> bool:
    """Whether this is the device's own pack, as a write of ours has changed it.

    If we could not foresee the outcome, as of a factory reset, many packs fit. One that also fits
    another device `is_contested`, and is then taken for that device's.
    """
    if not own.expected or own.expected.compare(seen) is not Likeness.SAME:
        return False
    return not is_contested or own.expected.facts.keys() >= own.identity.facts.keys()


def _may_give_more(inquiry: Inquiry) -> bool:
    return inquiry.is_possible and inquiry.attempts < MAX_ATTEMPTS


def _when_same(
    seen: PackIdentity, own: PackIdentity, rivals: Mapping[str, PackIdentity], inquiry: Inquiry
) -> PackMatch:
    """The pack has every remembered fact. Only another device's serial number outranks that."""
    if not own.serial_number and (numbered := _with_serial_number(rivals)):
        if seen.serial_number:
            return PackMatch(Ownership.FOREIGN, numbered)
        if _may_give_more(inquiry):
            return PackMatch(Ownership.UNDECIDED, numbered)
    return PackMatch(Ownership.OWN)


def _when_unproven(
    own: PackIdentity, rivals: tuple[str, ...], owners: tuple[str, ...], inquiry: Inquiry
) -> PackMatch:
    """Nothing differs from the remembered pack, but some of its facts have not come."""
    if not inquiry.is_possible:
        return PackMatch(Ownership.OWN)
    has_said_all = inquiry.answers >= (MAX_ATTEMPTS if own.serial_number else 1)
    if has_said_all and owners:
        return PackMatch(Ownership.FOREIGN, owners)
    if has_said_all and not own.serial_number:
        return PackMatch(Ownership.OWN)  # a board's name may be blank, or cut off its reply
    if rivals:
        return PackMatch(Ownership.UNDECIDED, rivals)
    return PackMatch(Ownership.UNKNOWN if has_said_all else Ownership.PRESUMED)


def _when_different(
    seen: PackIdentity,
    own: PackIdentity,
    rivals: tuple[str, ...],
    owners: tuple[str, ...],
    inquiry: Inquiry,
) -> PackMatch:
    """A fact differs from the remembered pack's."""
    if own.serial_number and not seen.serial_number and _may_give_more(inquiry):
        return PackMatch(Ownership.UNDECIDED, rivals)  # it may be its own, with other cells
    if owners:
        return PackMatch(Ownership.FOREIGN, owners)
    if rivals:
        return PackMatch(Ownership.UNDECIDED if inquiry.is_possible else Ownership.FOREIGN, rivals)
    return PackMatch(Ownership.UNKNOWN)
