"""Telling the publishers' formats apart."""

from connectors.files.document import Document, UnrecognisedError
from connectors.publishers import (
    entsoe,
    entsoe_web,
    esios,
    liquicomun,
    netztransparenz,
    oasys,
    omie,
    open_meteo,
    regelleistung,
    ren,
    smard,
)
from connectors.publishers.publication import Publication

# Each returns None for a document that is not in its format.
_READERS = (
    liquicomun.read,
    entsoe.read,
    esios.read,
    open_meteo.read,
    omie.read,
    oasys.read,
    entsoe_web.read,
    ren.read,
    netztransparenz.read,
    smard.read,
    regelleistung.read,
)


def read_publication(document: Document) -> Publication | None:
    for reader in _READERS:
        if (publication := reader(document)) is not None:
            return publication
    if document.starts_with("{"):
        raise UnrecognisedError(
            f"{document.source}: of JSON, flexbid reads the replies of ESIOS and Open-Meteo, "
            "and this is neither."
        )
    return None
