"""Numbers as people write them."""

import math
import re

_PLAIN = r"[+-]?(?:[0-9]+{0}?[0-9]*|{0}[0-9]+)(?:[eE][+-]?[0-9]+)?"
_GROUPED = r"[+-]?[1-9][0-9]{{0,2}}(?:[{1} '\u2019][0-9]{{3}})+(?:{0}[0-9]+)?"
_FORMS = {
    mark: re.compile(f"{_PLAIN}|{_GROUPED}".format(re.escape(mark), other)) for mark, other in ((".", ","), (",", "."))
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_PART = r"([0-9]+(?:[.,][0-9]+)?)"
_DEGREES = re.compile(
    rf"([-NSEW]?) *{_PART} *(?:[°º] *(?:{_PART} *['\u2032\u2019] *(?:{_PART} *(?:[\"\u2033”]|'') *)?)?)?([NSEW]?)"
)
MAX_NUMBER_LENGTH = 100


def readings(text: str) -> dict[str, float]:
    """The number that `text` means under each decimal mark that fits it.

    >>> readings("1,234")
    {'.': 1234.0, ',': 1.234}
    """
    if len(text) > MAX_NUMBER_LENGTH:
        return {}
    digits = text.translate(_SIGNS).removesuffix("%").strip(" $€£")
    found = {
        mark: float(re.sub(f"[^-+0-9eE{mark}]", "", digits).replace(",", ".")) / (100 if text.endswith("%") else 1)
        for mark, form in _FORMS.items()
        if form.fullmatch(digits)
    }
    return {mark: number for mark, number in found.items() if math.isfinite(number)}


def degrees(text: str, hemispheres: str) -> float | None:
    """An angle such as `13.05 S` or `13°03'00"S`. `hemispheres` is `NS` or `EW`."""
    found = _DEGREES.fullmatch(text[:MAX_NUMBER_LENGTH].translate(_SIGNS).upper())
    if not found or found[1] + found[5] not in ("", "-", *hemispheres):
        return None
    whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in found.group(2, 3, 4))
    if minutes >= 60 or seconds >= 60:
        return None
    return (whole + minutes / 60 + seconds / 3600) * (-1 if found[1] + found[5] in ("-", "S", "W") else 1)
