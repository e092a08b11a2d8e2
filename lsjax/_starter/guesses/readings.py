"""The rule for a guess without good evidence: it is not made, and the user chooses."""

from lsjax._support.mistakes import InputError, InputProblem

Flags = dict[str, list[str]]


class SeveralReadings(InputError):
    """A table can be read in several ways. Each is given by the flags that ask for it."""

    def __init__(self, file: str, cause: str, readings: list[Flags]) -> None:
        super().__init__(InputProblem(f"cannot tell {cause}", "", file))
        self.readings = readings
