"""Text and numbers as editors and spreadsheets save them, in any locale."""

import codecs
import re
import unicodedata

from lsmjax.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
# Undecoded bytes that Western text does not have: its rarest signs, or a whole word of accents.
_FOREIGN = re.compile("[\udc81\udc83\udc86-\udc88\udc8d\udc8f\udc90\udc9d\udc9f]|[\udc80-\udcff][^\0-\x7f]{2}")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ '’.,])(?:\d{2,3}\2)*\d{3})((?!\2)[.,]\d*)?")


def find_encoding(head: bytes) -> str:
    """The encoding of a file that starts so. What is not Unicode is taken for Windows' Western code page."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1:200:2], "utf-16-le"), (head[0:200:2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(data: bytes, source: object = None) -> str:
    """A whole file as tidy text, with plain line ends. Given its `source`, a foreign code page is refused."""
    encoding = find_encoding(data + b"\n")
    if encoding == "cp1252":
        # Byte by byte, since one pasted letter may be all that is not UTF-8.
        text = data.decode("utf-8", "surrogateescape")
        if source and (foreign := _FOREIGN.search(text)):
            line = text.count("\n", 0, foreign.start()) + 1
            raise InputError(f"{source}, line {line}: the text is in an unknown encoding. Save the file as UTF-8.")
        text = text.translate({0xDC00 + code: bytes([code]).decode(encoding, "replace") for code in range(128, 256)})
    else:
        text = data.decode(encoding, errors="replace")
    return tidy(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"))


def tidy(text: str) -> str:
    """Text with plain spaces, composed accents and no invisible marks."""
    return unicodedata.normalize("NFC", re.sub("[\xa0\u202f\u2009]", " ", _INVISIBLE.sub("", text)))


def key_of(title: object) -> str:
    """A column title or key without its case and punctuation: "Centre (bp)" and "centreBp" give "centrebp"."""
    return re.sub(r"[\W_]+", "", str(title).casefold())


def is_ambiguous(text: str) -> bool:
    """Whether the one mark in a number could group thousands or start decimals, as in 7,228."""
    return bool(_EITHER.fullmatch(text.replace("−", "-")))


def decimal_mark(text: str) -> str | None:
    """The decimal mark that a number proves its writer to use, if it proves any."""
    if is_ambiguous(text) or parse_number(text) is None:
        return None
    marks = re.findall(r"[.,]", text)
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else None


def parse_number(text: str, decimal: str = ".") -> float | None:
    """A number with either decimal mark and any grouping of thousands, or None. `decimal` settles ambiguous ones."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if is_ambiguous(text):
        text = text.replace("," if decimal == "." else ".", "")
    elif grouped := _GROUPED.fullmatch(text):
        text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def looks_like_text(head: bytes) -> bool:
    """Whether a file's first bytes are text rather than samples, which soon hold a control code."""
    text = head[:4096].decode(find_encoding(head[:4096]), errors="replace")
    return not re.search(r"[\x00-\x08\x0e-\x19]", text) and ("\n" in text or "\r" in text or text.isascii())
