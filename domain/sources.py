"""Where live data comes from."""

from domain.settings import Settings


class SourceSettings(Settings):
    pass
