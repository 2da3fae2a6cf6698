"""Who may connect. It is a file, since the controller never opens the warehouse."""

import base64
import hashlib
import hmac
import json
import re
import secrets
import string
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock
from pydantic import AwareDatetime, BaseModel, ConfigDict, TypeAdapter, ValidationError

from connectors.live import spool
from connectors.live.payloads import fault_of
from domain import clock
from domain.errors import InputError

FOLDER = "links"
# OCPP 1.6 allows no more, and chargers' forms often take only letters and digits.
SECRET_LENGTH, _LETTERS = 20, string.ascii_letters + string.digits
# Mosquitto's own scheme. A secret of 119 random bits needs no slow hash.
_ROUNDS, _SALT_BYTES = 101, 12


class Link(BaseModel):
    model_config = ConfigDict(frozen=True)
    identity: str
    home: str
    protocol: str
    devices: tuple[str, ...]
    """Without any, it speaks for all of its home that no other link names."""
    digest: str
    added_at: AwareDatetime
    revoked_at: AwareDatetime | None = None

    @classmethod
    def new(cls, home: str, protocol: str, devices: tuple[str, ...]) -> tuple["Link", str]:
        """With its secret, which is kept nowhere."""
        secret = "".join(secrets.choice(_LETTERS) for _ in range(SECRET_LENGTH))
        name = re.sub("[^A-Za-z0-9]", "", home)[:11] or "home"
        link = cls(
            identity=f"{name}-{secrets.token_hex(4)}",
            home=home,
            protocol=protocol,
            devices=devices,
            digest=_digest(secret, secrets.token_bytes(_SALT_BYTES)),
            added_at=clock.now().floor("s"),
        )
        return link, secret

    def opens_with(self, secret: str) -> bool:
        salt = base64.b64decode(self.digest.split("$")[3])
        return hmac.compare_digest(_digest(secret, salt), self.digest)


_LINKS = TypeAdapter(list[Link])


class Register:
    def __init__(self, workspace_folder: Path) -> None:
        self.path = workspace_folder / FOLDER / "links.json"
        self._read: tuple[object, dict[str, Link]] = None, {}

    def links(self) -> dict[str, Link]:
        """By identity, with the revoked ones. It is the same object until the file changes."""
        if (version := spool.version_of(self.path)) != self._read[0]:
            try:
                links = _LINKS.validate_json(self.path.read_bytes()) if version else []
            except ValidationError as error:
                raise InputError(f"{self.path} is damaged: {fault_of(error)}.") from None
            self._read = version, {link.identity: link for link in links}
        return self._read[1]

    def standing(self) -> list[Link]:
        return [link for link in self.links().values() if link.revoked_at is None]

    @contextmanager
    def changing(self) -> Iterator[dict[str, Link]]:
        self.path.parent.mkdir(exist_ok=True)
        with FileLock(self.path.with_name(".lock")):
            yield (links := dict(self.links()))
            rows = (json.dumps(link.model_dump(mode="json")) for link in links.values())
            spool.write_bytes(self.path, ("[\n" + ",\n".join(rows) + "\n]\n").encode())


def _digest(secret: str, salt: bytes) -> str:
    key = hashlib.pbkdf2_hmac("sha512", secret.encode(errors="replace"), salt, _ROUNDS)
    return f"$7${_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(key).decode()}"
