"""Mosquitto's files of users and rules, which tie each link to its home's two topics."""

import os
from collections.abc import Sequence
from pathlib import Path

from connectors.live import payloads, spool
from connectors.live.links.register import FOLDER, Link
from connectors.network import authority, is_loopback
from domain.config import CONFIG_FILE, Workspace
from domain.errors import InputError
from domain.live_settings import MQTT_USER_VARIABLE

RULES, PASSWORDS = "mosquitto.acl", "mosquitto.passwords"
MARK = "# `flexbid link` rewrites all below this line. Put your own rules above it."


def address(workspace: Workspace) -> str:
    settings = workspace.config.mqtt
    if not settings.host:
        raise InputError(f"Name the broker first, as mqtt.host in {CONFIG_FILE}.")
    if not settings.tls and not is_loopback(settings.host):
        raise InputError("A password needs mqtt.tls = true, unless the broker is local.")
    return f"mqtt{'s' * settings.tls}://{authority(settings.host, settings.port)}"


def grant(workspace: Workspace, links: Sequence[Link]) -> str:
    """What the user has added to the files stays."""
    folder, root = workspace.folder / FOLDER, f"{workspace.config.mqtt.prefix}/v1/"
    rules = _lines(folder / RULES)
    rules = rules[: rules.index(MARK)] if MARK in rules else rules
    if (own := os.environ.get(MQTT_USER_VARIABLE)) and f"user {own}" not in rules:
        rules += [f"user {own}", f"topic readwrite {root}#", ""]
    rules.append(MARK)
    identities = {link.identity for link in links}
    users = [line for line in _lines(folder / PASSWORDS) if line.split(":")[0] not in identities]
    for link in links:
        if link.revoked_at is None:
            users.append(f"{link.identity}:{link.digest}")
            rules += [
                f"user {link.identity}",
                f"topic write {root}{payloads.home_topic(payloads.TELEMETRY, link.home)}",
                f"topic read {root}{payloads.home_topic(payloads.SET_POINTS, link.home)}",
            ]
    for name, lines in ((RULES, rules), (PASSWORDS, users)):
        spool.write_bytes(folder / name, "".join(f"{line}\n" for line in lines).encode())
    return f"Let the broker reload {folder / RULES} and {PASSWORDS}; Mosquitto does on SIGHUP."


def _lines(path: Path) -> list[str]:
    return path.read_text("utf-8-sig").splitlines() if path.exists() else []
