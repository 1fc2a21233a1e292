"""Turning a text file's bytes into text."""

import codecs
import logging
import os
import re
from pathlib import Path

from cdnas.errors import CdnasError, shorten

ENCODING_VARIABLE = "CDNAS_ENCODING"
_REMEDY = f"save it as UTF-8, or name its encoding, as in {ENCODING_VARIABLE}=cp1250"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PUNCTUATION = "\u00a0\u2018\u2019\u201a“”„«»–—…•·€£¥°±×÷§©®™¿¡½¼¾²³ºªµ№"
# The letters beyond ASCII that one language needs. A code page is believed when one language explains the whole file.
_LATIN_ALPHABETS = [
    ("cp1252", "àâæçéèêëîïôœùûüÿ äöüßé áéíñóúü áàâãçéêíóôõúü àèéìòù àçèéíïòóúü åäöé æøåé áéèëïóöü"),
    ("cp1254", "âçğ\u0131İîöşûü"),
    ("cp1250", "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ"),
    ("cp1252", "áðéíóúýþæö àáâãäåæçèéêëìíîïñòóôõöøùúûüßœšž"),
]
_CYRILLIC_VOWELS = "\u0430\u0435ёи\u043e\u0443ыэюя\u0456їє"
_log = logging.getLogger(__name__)


def read_bytes(path: Path, limit: int) -> bytes:
    """The whole file, or an error that says why it cannot be had."""
    data = bytearray()
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # A pipe has none, so it is counted as it is read.
            while max(size, len(data)) <= limit and (chunk := file.read(1 << 20)):
                data += chunk
    except OSError as error:
        raise CdnasError(f"cannot read {path}: {error.strerror}") from None
    if max(size, len(data)) > limit:
        raise CdnasError(f"{path} is larger than the limit of {limit >> 20} MB")
    return bytes(data)


def decode(data: bytes, path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page. A guessed code page is announced."""
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8):
            raise CdnasError(f"{path}, line {line}: the {encoding.upper()} text is damaged; save it again") from None
        text = _from_code_page(data, f"{path}, line {line}")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise CdnasError(f"{path} is not a text file")
    return text


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:200]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _from_code_page(data: bytes, place: str) -> str:
    if named := os.environ.get(ENCODING_VARIABLE):
        try:
            return data.decode(named)
        except (LookupError, UnicodeError):
            raise CdnasError(f"{place}: the text is not in {ENCODING_VARIABLE}={named}; {_REMEDY}") from None
    if b"\0" in data:
        raise CdnasError(f"{place}: this is not a text file")
    words = list(dict.fromkeys(word for word in re.findall(rb"[A-Za-z\x80-\xff]+", data) if not word.isascii()))
    encoding = _likely_code_page(words)
    if encoding is None:
        raise CdnasError(f"{place}: {shorten(words[0])} is not UTF-8, and its code page is unclear; {_REMEDY}")
    example = shorten(words[0].decode(encoding))
    _log.warning(f"{place}: not UTF-8, so read as {encoding}, giving {example}. If that is wrong, {_REMEDY}")
    return data.decode(encoding)


def _likely_code_page(words: list[bytes]) -> str | None:
    if any(len(word.decode("utf-8", "replace")) < len(word) and _decoded([word], "utf-8") for word in words):
        return None  # Partly UTF-8: any code page would garble that part.
    for encoding, alphabets in _LATIN_ALPHABETS:
        texts = _decoded(words, encoding)
        if texts and all(map(_could_be_latin, texts)):
            letters = {letter for text in texts for letter in text if not letter.isascii()} - set(_PUNCTUATION)
            if any(letters <= set(alphabet + alphabet.upper()) for alphabet in alphabets.split()):
                return encoding
    texts = _decoded(words, "cp1251")
    return "cp1251" if texts and all(map(_could_be_cyrillic, texts)) and max(map(len, texts)) > 3 else None


def _decoded(words: list[bytes], encoding: str) -> list[str]:
    try:
        return [word.decode(encoding) for word in words]
    except UnicodeDecodeError:
        return []


def _could_be_latin(word: str) -> bool:
    """Other scripts, read as Latin, give words of accents alone or symbols among the letters."""
    accents_only = len(word) > 2 and all(letter.isalpha() and not letter.isascii() for letter in word)
    return not accents_only and not re.search(r"[£¥][^\W\d]|[^\W\d][£¥³¾½¼±§©®¿¡×÷][^\W\d]|[^\W\d]{3}³", word)


def _could_be_cyrillic(word: str) -> bool:
    word = word.strip(_PUNCTUATION)
    usual_case = word in (word.lower(), word.upper(), word.capitalize())
    spoken = len(word) < 4 or any(vowel in word.lower() for vowel in _CYRILLIC_VOWELS)
    return usual_case and spoken and re.fullmatch("[\u0400-\u0491]*", word) is not None
