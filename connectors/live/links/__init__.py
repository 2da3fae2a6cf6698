"""The device link. Each folder here is a protocol, and names its `Protocol` as PROTOCOL."""
