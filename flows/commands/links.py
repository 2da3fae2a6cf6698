"""`flexbid link`."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from connectors.live.links.adapter import Protocol, protocols
from connectors.live.links.register import Link, Register
from domain import clock
from domain.config import Workspace
from domain.devices.device_type import KW
from domain.devices.fleet import Fleet
from domain.errors import InputError
from tasks import progress
from warehouse.inputs.view import LATEST, as_of


def add(folder: Path, home: str, name: str, devices: str | None, as_json: bool) -> None:
    workspace = Workspace.open(folder)
    if (protocol := protocols().get(name.lower())) is None:
        raise InputError(f"There is no protocol {name!r}. Choose from: {', '.join(protocols())}.")
    url = protocol.address(workspace)
    with as_of(workspace.database, LATEST) as view:
        fleet = view.fleet()
    if home not in fleet.index:
        raise InputError(f"The fleet has no home {home!r}. `flexbid export fleet` lists them.")
    own = fleet.only(fleet.index.get_indexer([home]))
    with Register(workspace.folder).changing() as links:
        others = [link for link in links.values() if link.home == home and not link.revoked_at]
        link, secret = Link.new(home, protocol.name, _devices(own, protocol, devices, others))
        links[link.identity] = link
        notes = [*_misfits(own, protocol, link), *_granted(workspace, protocol, links.values())]
    shown = {"url": url, "identity": link.identity, "password": secret}
    if as_json:
        print(json.dumps(shown | {"home": home, "devices": link.devices}, indent=2))
    else:
        print("\n".join(f"{key:<10}{value}" for key, value in shown.items()))
    for note in ("The password is shown only now.", *notes):
        progress.console.print(note)


def show(folder: Path, as_json: bool) -> None:
    links = Register(Workspace.open(folder).folder).links().values()
    if as_json:
        print(json.dumps([x.model_dump(mode="json", exclude={"digest"}) for x in links], indent=2))
        return
    rows = [("identity", "home", "protocol", "devices", "added", "revoked")] + [
        (
            *(link.identity, link.home, link.protocol, ",".join(link.devices) or "all others"),
            *(f"{time:%Y-%m-%d}" if time else "" for time in (link.added_at, link.revoked_at)),
        )
        for link in links
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))


def revoke(folder: Path, name: str) -> None:
    workspace = Workspace.open(folder)
    register = Register(workspace.folder)
    known = register.links()
    named = [known[name]] if name in known else [x for x in known.values() if x.home == name]
    if not named:
        raise InputError(f"No link has the identity or home {name!r}. See `flexbid link list`.")
    with register.changing() as links:
        for link in named:
            when = link.revoked_at or clock.now().floor("s").to_pydatetime()
            links[link.identity] = link.model_copy(update={"revoked_at": when})
        touched = (protocols()[each] for each in {link.protocol for link in named})
        notes = [note for each in touched for note in _granted(workspace, each, links.values())]
    print(f"Revoked {', '.join(link.identity for link in named)}.")
    for note in notes:
        progress.console.print(note)


def _granted(workspace: Workspace, protocol: Protocol, links: Iterable[Link]) -> list[str]:
    own = [link for link in links if link.protocol == protocol.name]
    return [protocol.grant(workspace, own)] if protocol.grant else []


def _devices(
    home: Fleet, protocol: Protocol, asked: str | None, others: list[Link]
) -> tuple[str, ...]:
    """No part of a home may have two links."""
    who = home.customer_id[0]
    taken = {name: link.identity for link in others for name in link.devices or ("",)}
    if protocol.abilities is None:
        if asked:
            raise InputError(
                f"A link on {protocol.name} is for a whole home, and takes no --device."
            )
        names: tuple[str, ...] = ("",)
    else:
        fit = [s.name for s in home.slots if s.type.name in protocol.abilities and home[s.size][0]]
        if not fit:
            kinds = " or ".join(protocol.abilities)
            raise InputError(f"{who} has no device for {protocol.name} in the fleet file: {kinds}.")
        first = next((name for name in fit if name not in taken), fit[0])
        names = tuple(each.strip() for each in (asked or first).split(","))
        if not set(names) <= set(fit) or len(set(names)) < len(names):
            raise InputError(f"--device {asked}: name each once, from {', '.join(fit)}.")
    for name in names:
        if name in taken:
            what = f"{name} of {who}" if name else who
            raise InputError(f"{what} has the link {taken[name]} already. Revoke that first.")
    return tuple(filter(None, names))


def _misfits(home: Fleet, protocol: Protocol, link: Link) -> list[str]:
    """Where the fleet file promises plans more than the protocol can do."""
    notes = []
    for place, slot in enumerate(home.slots):
        name, kind = slot.name, (protocol.abilities or {}).get(slot.type.name, KW)
        if name in link.devices and kind != KW:
            if np.any(slot.type.given_kw(slot.view(home))):
                notes.append(f"{name} cannot feed back on this link, as the fleet file has it.")
            if home.abilities[place].takes(KW)[0]:
                notes.append(
                    f"Set {name}_takes to {kind} in the fleet file, "
                    "or plans ask for powers that it cannot draw."
                )
    return notes
