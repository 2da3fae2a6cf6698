"""Places whose weather is fetched and averaged."""

from typing import Annotated

from pydantic import Field

from domain.settings import Settings

MAX_PLACES = 50


class Place(Settings):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    weight: float = Field(default=1, gt=0, le=1e12)
    """In any unit, as only the shares count."""


Places = Annotated[tuple[Place, ...], Field(max_length=MAX_PLACES)]
