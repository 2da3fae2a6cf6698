"""One short name for each area, whatever a publisher calls it."""

from connectors.files.document import folded

_SPELLINGS = {
    "ES": ("10YES-REE------0", "Spain", "España", "Espanha", "Península"),
    "PT": ("10YPT-REN------W", "Portugal"),
    "DE": (
        *("10Y1001A1001A82H", "10Y1001A1001A83F", "10Y1001A1001A63L"),
        *("DE-LU", "DE-AT-LU", "DE/AT/LU", "Germany", "Deutschland", "Alemania"),
        *("Germany/Luxembourg", "Deutschland/Luxemburg"),
    ),
    "DE-50HERTZ": ("10YDE-VE-------2", "DE(50Hertz)", "50Hertz"),
    "DE-AMPRION": ("10YDE-RWENET---I", "DE(Amprion)", "Amprion"),
    "DE-TENNET": ("10YDE-EON------1", "DE(TenneT GER)", "TenneT"),
    "DE-TRANSNETBW": ("10YDE-ENBW-----N", "DE(TransnetBW)", "TransnetBW"),
    "AT": ("10YAT-APG------L", "Austria", "Österreich"),
    "BE": ("10YBE----------2", "Belgium", "Belgien", "Bélgica"),
    "CH": ("10YCH-SWISSGRIDZ", "Switzerland", "Schweiz"),
    "CZ": ("10YCZ-CEPS-----N", "Czech Republic", "Czech_Republic", "Tschechien"),
    "FR": ("10YFR-RTE------C", "France", "Frankreich", "Francia"),
    "NL": ("10YNL----------L", "Netherlands", "Niederlande", "Países Bajos"),
    "PL": ("10YPL-AREA-----S", "Poland", "Polen"),
}
_AREAS = {folded(text): area for area, texts in _SPELLINGS.items() for text in texts}


def area_of(text: str) -> str:
    """An area that is not listed keeps its name, in capitals."""
    return _AREAS.get(folded(text), folded(text).upper())
