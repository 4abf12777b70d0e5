"""Text and numbers as editors and spreadsheets save them, in any locale."""

import codecs
import re
import unicodedata
import warnings
from collections.abc import Iterable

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
# Undecoded bytes that Western text does not have: its rarest signs, a whole word of accents, or a sign within a word.
_FOREIGN = re.compile(
    "[\udc81\udc83\udc86-\udc88\udc8a\udc8d-\udc90\udc9a\udc9d-\udc9f]|[\udc80-\udcff][^\0-\x7f]{2}"
    "|(?<![a-zA-Z])[\udcb8-\udcff]{2}(?![a-zA-Z])|[\udc8c\udc9c](?![uiUI])"
    "|[\udca3\udca5\udcaf\udcb3\udcb9\udcbc\udcbe\udcbf][a-z\udce0-\udcff]|[a-z][\udca5\udcb3\udcb9\udcbe\udcbf]"
)
# What Windows, and older Macs and Unixes, save text in.
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1258), 850, 866, 874, 932, 949)]
_CODE_PAGES += ["gb18030", "big5", "euc-jp", "koi8-r", "mac-roman"]
_OTHER_LATIN = ("cp1250", "cp1254", "cp1257")  # which can pass for Western, with the wrong accents
_WITH_UNIT = re.compile(r"(.*\d\.?) ?((?:[^\W\d_]|[%×Å])[^\d]*)")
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
    """A whole file as tidy text, with plain line ends. Given its `source`, its code page is looked for too."""
    encoding = find_encoding(data + b"\n")
    if encoding == "cp1252":
        # Byte by byte, since one pasted letter may be all that is not UTF-8.
        escaped = data.decode("utf-8", "surrogateescape")
        text = escaped.translate({0xDC00 + code: bytes([code]).decode(encoding, "replace") for code in range(128, 256)})
        if source:
            text = _in_likeliest_code_page(data, source, None if _FOREIGN.search(escaped) else text)
    else:
        text = data.decode(encoding, errors="replace")
    return tidy(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"))


def _in_likeliest_code_page(data: bytes, source: object, western: str | None) -> str:
    """A few names seldom prove a code page. So a sound `western` reading stands, and any doubt gets a warning."""
    import chardet

    # Numbers and English titles would drown the evidence.
    cells = re.split(rb'[,;\t\r\n"]', data[:1_000_000])
    evidence = b" ".join(dict.fromkeys(cell for cell in cells if not cell.isascii()))[:10_000]
    guess = chardet.detect(evidence, include_encodings=_CODE_PAGES)["encoding"] or "cp1252"
    guessed = data.decode(guess, "replace")
    text = western or guessed
    if western is None and "\ufffd" in text:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(f"{source}, line {line}: the text is in an unknown encoding. Save the file as UTF-8.")
    doubtful = western is None or (western != guessed and codecs.lookup(guess).name in _OTHER_LATIN)
    if doubtful and (example := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
        warnings.warn(
            f"{source} does not say its encoding, and was read as {'Windows-1252' if western else guess}, which gives "
            f"{example[0]!r}. If that is wrong, save the file as UTF-8.",
            stacklevel=2,
        )
    return text


def tidy(text: str) -> str:
    """Text with plain spaces, composed accents and no invisible marks."""
    return unicodedata.normalize("NFC", re.sub("[\xa0\u202f\u2009]", " ", _INVISIBLE.sub("", text)))


def key_of(title: object) -> str:
    """A column title or key without its case and punctuation: "Centre (bp)" and "centreBp" give "centrebp"."""
    return re.sub(r"[\W_]+", "", str(title).casefold())


def loose_name(name: str) -> str:
    """A name without what differs when people type it twice: case, spacing and a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).removesuffix(".")


def is_ambiguous(text: str) -> bool:
    """Whether the one mark in a number could group thousands or start decimals, as in 7,228."""
    return bool(_EITHER.fullmatch(text.replace("−", "-")))


def decimal_mark(text: str) -> str | None:
    """The decimal mark that a number proves its writer to use, if it proves any."""
    if is_ambiguous(text) or parse_number(text) is None:
        return None
    marks = re.findall(r"[.,]", text)
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else None


def common_decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, if they agree."""
    marks = {mark for text in set(texts) if (mark := decimal_mark(text))}
    return marks.pop() if len(marks) == 1 else None


def parse_number(text: str, decimal: str = ".") -> float | None:
    """A number with either decimal mark and any grouping of thousands, or None. `decimal` settles ambiguous ones."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if is_ambiguous(text):
        text = text.replace("," if decimal == "." else ".", "")
    elif grouped := _GROUPED.fullmatch(text):
        text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def split_unit(text: str) -> tuple[str, str]:
    """A number and the unit after it, as in "7.2 kbp". Any other text comes back whole, with no unit."""
    match = _WITH_UNIT.fullmatch(text) if len(text) < 60 else None
    return (
        (match[1], match[2].strip()) if match and parse_number(match[1].removeprefix("'")) is not None else (text, "")
    )


def looks_like_text(head: bytes) -> bool:
    """Whether a file's first bytes are text rather than samples, which soon hold a control code."""
    text = head[:4096].decode(find_encoding(head[:4096]), errors="replace")
    return not re.search(r"[\x00-\x08\x0e-\x19]", text) and ("\n" in text or "\r" in text or text.isascii())
