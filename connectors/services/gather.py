"""Asking all services at once, each in a thread of its own, within one deadline."""

import os
import re
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from threading import Thread

from connectors.publishers.publication import Publication
from connectors.services import (
    entsoe,
    esios,
    netztransparenz,
    omie,
    open_meteo,
    regelleistung,
    smard,
)
from connectors.services.client import Client, OutageError, RefusedError, connect, hiding, redacted
from connectors.services.service import Service, Want
from domain.errors import InputError, cause_of
from domain.markets.sources import Source

SERVICES = {
    "entsoe": entsoe.SERVICE,
    "omie": omie.SERVICE,
    "esios": esios.SERVICE,
    "smard": smard.SERVICE,
    "regelleistung": regelleistung.SERVICE,
    "netztransparenz": netztransparenz.SERVICE,
    "open-meteo": open_meteo.SERVICE,
}
# After so many in a row, the rest of a service's requests are not made.
MAX_OUTAGES, MAX_FAILURES = 2, 8
# Requests end at the deadline by themselves, and this lets them report why.
_REPORTING_S = 0.25


@dataclass
class Answer:
    """What a source has given so far. Its thread only ever appends."""

    parts: list[tuple[Want, Publication]] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def unset_secrets(source: Source) -> list[str]:
    """The variables without which a source cannot be asked."""
    secrets = _secrets_of(source) if SERVICES[source].needs_token else {}
    return [variable for variable, secret in secrets.items() if not secret]


def _secrets_of(source: Source) -> dict[str, str]:
    return {name: os.environ.get(name, "").strip() for name in SERVICES[source].variables}


def gather(wants: Sequence[Want], budget_s: float | None) -> dict[Source, Answer]:
    """Whatever has arrived when all are done or the time is up. It never raises."""
    deadline = time.monotonic() + (float("inf") if budget_s is None else budget_s)
    answers = {want.feed.source: Answer() for want in wants}
    threads = {}
    for source, answer in answers.items():
        own = [want for want in wants if want.feed.source == source]
        # A daemon, because no timeout covers a name lookup that hangs.
        threads[source] = Thread(target=_ask, args=(own, deadline, answer), daemon=True)
        threads[source].start()
    gathered = {}
    for source, thread in threads.items():
        thread.join(None if budget_s is None else deadline + _REPORTING_S - time.monotonic())
        late = [f"no answer within the {budget_s} s of this fetch"] * thread.is_alive()
        gathered[source] = Answer(list(answers[source].parts), answers[source].errors + late)
    return gathered


def _ask(wants: list[Want], deadline: float, answer: Answer) -> None:
    source, settings = wants[0].feed.source, wants[0].settings
    service, secrets = SERVICES[source], _secrets_of(source)
    with ExitStack() as held:
        held.enter_context(hiding(secrets.values()))
        try:
            for variable, secret in secrets.items():
                if not re.fullmatch(r"[!-~]*", secret):
                    raise RefusedError(f"{variable} holds a space or a special character")
            url, token = service.url(settings), next(iter(secrets.values()), "")
            client = held.enter_context(connect(url, settings, deadline, service.pace))
            if service.sign_in:
                token = service.sign_in(client, *secrets.values())
                held.enter_context(hiding([token]))
            _make_requests(service, wants, replace(client, token=token), answer)
        except Exception as error:
            answer.errors.append(redacted(cause_of(error)))


def _make_requests(service: Service, wants: list[Want], client: Client, answer: Answer) -> None:
    outages = failures = 0
    for want, request in ((w, r) for w in wants for r in service.requests(w)):
        try:
            answer.parts.append((want, _wanted(request(client), want)))
            outages = failures = 0
        except RefusedError:
            raise
        except Exception as error:  # Whatever a reply holds, the others still count.
            answer.errors.append(redacted(cause_of(error)))
            outages, failures = outages + isinstance(error, OutageError), failures + 1
            if outages >= MAX_OUTAGES or failures >= MAX_FAILURES:
                return


def _wanted(publication: Publication, want: Want) -> Publication:
    """Replies may hold other areas, series and days than those asked for."""
    area = want.rules.area
    if publication.areas and area not in publication.areas:
        raise InputError(f"a reply is for {', '.join(publication.areas)[:100]}, not for {area}")
    rows = publication.rows
    day = rows["time"].dt.tz_convert(want.rules.market_zone).dt.date
    asked = [(name, day) for name, days in want.days.items() for day in days]
    rows = rows[rows.set_index(["name", day]).index.isin(asked)]
    notes = tuple(map(redacted, publication.notes))
    return replace(publication, rows=rows, notes=notes).of_area(area, "a reply")
