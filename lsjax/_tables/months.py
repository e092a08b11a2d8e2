"""The names of the months in English, French and Spanish."""

from lsjax._tables.names import fold

_NAMES = (
    "january janvier enero",
    "february fevrier febrero",
    "march mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juin junio",
    "july juillet julio",
    "august aout agosto",
    "september septembre septiembre setiembre",
    "october octobre octubre",
    "november novembre noviembre",
    "december decembre diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # both juin and juillet
}


def month_number(name: str) -> int | None:
    """The month, from 1, of a name or its abbreviation."""
    return _MONTHS.get(fold(name).rstrip("."))
