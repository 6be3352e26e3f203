"""From the bytes of a text file, compressed or not, to its lines."""

import codecs
import gzip
import io
import re
import zlib

from jaxnn.io.limits import check_size

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unpacked(data: bytes) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            # The size in the trailer wraps at 4 GB, so measure it, a piece at a time.
            while stream.read(1 << 22):
                check_size(size=stream.tell())
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"The gzip file is damaged ({error}). Copy it again.") from None


def decoded_lines(data: bytes, encoding: str | None) -> tuple[list[str], bool]:
    """The lines, and whether a legacy code page had to be guessed."""
    guessed = False
    try:
        text = data.decode(encoding or _declared(data) or "utf-8")
    except LookupError:
        raise ValueError(
            f"There is no encoding {encoding!r}. Give --encoding one such as cp1250 or shift_jis."
        ) from None
    except UnicodeError:
        if named := encoding or _declared(data):
            raise ValueError(f"The file is not {named} text. Name it with --encoding.") from None
        check_size(rows=max(data.count(b"\n"), data.count(b"\r")))
        # Digits are the same in every code page, so only names can come out wrong.
        text, guessed = "\n".join(map(_legacy_line, re.split(rb"\r*\n|\r", data))), True
    # DOS ends a file with Ctrl-Z, and a logger that loses power leaves zeros.
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if len(re.findall(r"[\0-\x08]", text[:2000])) > 4:
        raise ValueError(
            "The file is not a text table. Save it as CSV, .xlsx, .mat or .npz, "
            "or name its encoding with --encoding."
        )
    text = re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
    check_size(rows=text.count("\n"))
    return text.split("\n"), guessed


def _legacy_line(line: bytes) -> str:
    """Line by line, so that one stray byte does not garble the names of a UTF-8 file."""
    try:
        return line.decode("utf-8")
    except UnicodeError:
        return line.decode("cp1252", errors="replace")


def _declared(data: bytes) -> str | None:
    """What a byte-order mark says, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[zeros::2].count(0) > len(start) / 4 > 10 * start[others::2].count(0):
            return encoding
    return None
