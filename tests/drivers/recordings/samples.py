"""Small files made without the code under test."""

import struct

import numpy as np

INT, FLOAT, DATE, TEXT = 0x10000008, 0x20000008, 0x21000008, 0x4001FFFF
WIDE, BLOB, EMPTY = 0x4002FFFF, 0xFFFFFFFF, 0xFFFF0008
SYNC, WRAP = 1 << 31, 127 << 25

T2 = {
    "Measurement_Mode": 2,
    "MeasDesc_GlobalResolution": 25e-12,
    "MeasDesc_Resolution": 25e-12,
    "TTResult_SyncRate": 10_000,
    "TTResultFormat_TTTRRecType": 0x00010206,
    "TTResultFormat_BitsPerRecord": 32,
}
T3 = T2 | {
    "Measurement_Mode": 3,
    "MeasDesc_GlobalResolution": 1e-4,
    "MeasDesc_Resolution": 400e-12,
    "TTResultFormat_TTTRRecType": 0x00010306,
}


def tag(name, value, kind=None, index=-1):
    kind = kind or {int: INT, float: FLOAT, bytes: TEXT}[type(value)]
    head = struct.pack("<32siI", name.encode(), index, kind)
    if not isinstance(value, bytes):
        return head + struct.pack("<d" if isinstance(value, float) else "<q", value)
    value += bytes(8 - len(value) % 8)
    return head + struct.pack("<q", len(value)) + value


def ptu(records, base=T2, extra=b"", **changes):
    """A change to None leaves the tag out."""
    tags = base | {"TTResult_NumberOfRecords": len(records)} | changes
    body = b"".join(tag(name, value) for name, value in tags.items() if value is not None)
    return (
        b"PQTTTR\0\0001.0.00\0\0" + body + extra + tag("Header_End", 0, EMPTY) + records.tobytes()
    )


def t2_records(count=300, seed=0):
    """Syncs and photons on two channels in order of time, with a wrap in every hundred."""
    rng = np.random.default_rng(seed)
    index = np.arange(count)
    words = index % 100 * 300_000 + rng.integers(0, 300_000, count)
    words |= rng.choice([SYNC, 0, 1 << 25], count)
    words[99::100] = WRAP | 1
    return words.astype(np.uint32)


def t3_records(count=300, seed=0):
    index = np.arange(count)
    words = index % 100 * 10 | np.random.default_rng(seed).integers(0, 1 << 15, count) << 10
    words[99::100] = WRAP | 1
    return words.astype(np.uint32)


def tag_table(records):
    rows = (
        f"0,{r >> 31},{r >> 25 & 63},{r & 0x1FFFFFF},{n}\n" for n, r in enumerate(records.tolist())
    )
    return "dev,overflow,channel,dtime,row\n" + "".join(rows)


def save(folder, content, name="données de l'été 1.ptu"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def joined(chunks):
    return np.concatenate([np.empty(0, np.uint32)] + [chunk.records.copy() for chunk in chunks])


def by_record(chunks):
    """(record, faults, gap) for each record, which is the same for any chunking."""
    return [
        (record, chunk.faults, None if index else chunk.gap)
        for chunk in chunks
        for index, record in enumerate(chunk.records.tolist())
    ]


def _quote(text):
    return "".join('"' + '","'.join(line.split(",")) + '"\n' for line in text.splitlines())


# Each takes a clean comma-separated table, and saves it as somebody's software would.
AS_SAVED = {
    "clean": lambda text: text,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: ("Mesure à 5 µs\n" + text).encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "cr cr lf": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": lambda text: text.rstrip(),
    "dos end mark": lambda text: text + "\x1a",
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "separator hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   ").replace("\n", " \n  "),
    "padded": lambda text: text.replace(",", " , "),
    "quotes": _quote,
    "capitals": lambda text: text.upper().replace("Μ", "U"),
    "titles": lambda text: "Counts and dtime, 3 May\nTotal counts,1234\nshots,1000\n,,\n" + text,
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n,,\n  \n"),
    "ruled": lambda text: text.replace("\n", "\n-,-\n", 1),
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "commented heading": lambda text: "# run 7\n# " + text + '# the end, "7\n',
}
