"""Chargers that speak OCPP 1.6J or 2.0.1. docs/chargers.md describes what they are told."""

from connectors.live.links.adapter import Protocol
from connectors.live.links.listener import url_of
from connectors.live.links.ocpp.central import NAME, CentralSystem
from domain.devices.device_type import AMPS

PROTOCOL = Protocol(
    NAME,
    lambda workspace: url_of(NAME, workspace.config.ocpp, workspace.folder),
    lambda workspace, register, _broker: CentralSystem(workspace, register),
    abilities={"ev": AMPS},
    logs_sessions=True,
)
