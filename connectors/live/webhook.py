"""Posting alerts. The address may be a secret, so it is in no error and no log."""

import json
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

from domain.errors import FlexbidError

TIMEOUT_S = 5


# Not httpx, which logs every address that it calls.
def post(url: str, message: dict[str, str]) -> None:
    try:
        if not url.startswith(("http://", "https://")):
            raise ValueError
        request = Request(url, json.dumps(message).encode(), {"Content-Type": "application/json"})
        urlopen(request, timeout=TIMEOUT_S).close()
    except HTTPError as error:
        cause = f"HTTP {error.code}"
    except URLError as error:
        cause = type(error.reason).__name__
    except (OSError, HTTPException, ValueError) as error:
        cause = "not a usable address" if isinstance(error, ValueError) else type(error).__name__
    else:
        return
    raise FlexbidError(f"The webhook did not take an alert: {cause}.")
