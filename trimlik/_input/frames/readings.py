"""The ways in which a laboratory writes a reading that is beyond a limit, such as "ND (<0.5)"."""

import re

# The name of a limit, such as LOD, LLOQ, MDL, RL or PQL.
_LIMIT = r"(?:[lmu]?l?o[dq]|lor|[ilms]?[dr]l|[mp]?ql|lld|(?:detection|reporting) limit)"
_LESS, _MORE = r"(?:[<≤＜]=?|=<)", r"(?:[>≥＞]=?|=>)"
UNDER = (
    r"(?:n\.?d\.?|b\.?d\.?l\.?|blq|bql|b?lo[dq]|not detected|undetect(?:ed|able)"
    rf"|non[- ]?detect(?:ed|able)?|below \D*(?:limit|detection|quanti[a-z]+|{_LIMIT})"
    rf"|{_LESS}\s*{_LIMIT})"
)
OVER = rf"(?:alq|aql|tntc|above \D*(?:limit|range|quanti[a-z]+|{_LIMIT})|{_MORE}\s*{_LIMIT})"
_NUMBER = "([-+−]?[.,]?\\d(?:[\\d.,'’ \xa0\u202f\u2009]*\\d)?(?:e[-+]?\\d+)?)"


def _forms(sign: str, words: str, spelt: str, qualifier: str) -> str:
    return "|".join(
        [
            words,
            rf"{words}[\s:=,(\[]*(?:{sign}|[\s:=(\[]|{_LIMIT}[\s:=]+|at )\s*{_NUMBER}\s*[)\]]?",
            rf"(?:{sign}|{spelt})\s*{_NUMBER}(?:[\s(\[]*(?:{words}|{qualifier}|{_LIMIT}|\*)[)\]]?)?",
            rf"[(\[]{sign}\s*{_NUMBER}[)\]]",
            rf"{_NUMBER}[\s(\[]+(?:{words}|{qualifier})[)\]]?",
        ]
    )


# The qualifiers U and UJ mean "undetected".
_BELOW = _forms(_LESS, UNDER, "lt |less than|below", "uj?|lt")
_ABOVE = _forms(_MORE, OVER, "gt |greater than|more than|above", "gt")
BEYOND_LIMIT = rf"(?i)\s*(?:(?:{_LESS}|{_MORE})\s*[-+−]?[.,]?\d.*|{_BELOW}|{_ABOVE})\s*"
# Any other cell has perhaps a sign, and then what may be a number with a currency or a percent.
_SIGNED = re.compile(rf"(?:({_LESS})|({_MORE})|=?)\s*(.+)", re.DOTALL)


def split_reading(cell: str) -> tuple[int, str]:
    """Return −1 if the value is below the cell's number, 1 if above, or else 0; and that number.

    The number is empty if the cell does not state its limit.
    """
    for side, pattern in (-1, _BELOW), (1, _ABOVE):
        match = re.fullmatch(pattern, cell, re.IGNORECASE)
        if match:
            return side, "".join(match.groups(default=""))
    match = _SIGNED.fullmatch(cell)
    if match is None:
        return 0, cell
    return bool(match[2]) - bool(match[1]), match[3]
