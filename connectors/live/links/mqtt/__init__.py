"""flexbid's own messages, through a broker. docs/links.md describes them."""

from connectors.live.links.adapter import Protocol
from connectors.live.links.mqtt.access import address, grant
from connectors.live.links.mqtt.gateways import HomeGateways

PROTOCOL = Protocol(
    "mqtt",
    address,
    lambda workspace, _, broker: HomeGateways(broker, workspace.config.mqtt) if broker else None,
    grant=grant,
)
