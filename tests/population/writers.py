"""A DataFrame as the bytes of a file, in each format and each wrapping."""

import bz2
import gzip
import io
import lzma
import struct
import tarfile
import tempfile
import zipfile
from pathlib import Path

import pyreadstat
import rdata
import xlwt


def _xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for n, row in enumerate([frame.columns, *frame.astype(object).to_numpy().tolist()]):
        for j, cell in enumerate(row):
            sheet.write(n, j, cell)
    book.save(path)


def _for_r(frame):
    return frame.astype({title: "string[python]" for title in frame if frame[title].dtype.kind not in "fiu"})


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="openpyxl"),
    "ods": lambda frame, path: frame.to_excel(path, index=False, engine="odf"),
    "xls": _xls,
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(path, version=118),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "por": pyreadstat.write_por,
    "xpt": pyreadstat.write_xport,
    "rds": lambda frame, path: rdata.write_rds(path, _for_r(frame)),
    "rda": lambda frame, path: rdata.write_rda(path, {"homes": _for_r(frame)}, compression=None),
}


def written(frame, suffix):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"table.{suffix}")
        WRITERS[suffix](frame, str(path))
        return path.read_bytes()


def r_frame(columns, encoding="UTF-8"):
    """An .rds file from (title, values, attributes) for each column. Text is unmarked, in the native `encoding`."""

    def ints(*numbers):
        return struct.pack(f">{len(numbers)}i", *numbers)

    def text(value):
        return ints(9, len(value.encode(encoding))) + value.encode(encoding)

    def vector(kind, items, attributes):
        flags = kind | 0x200 * bool(attributes) | 0x100 * ("class" in attributes)
        pairs = [ints(0x402, 1) + text(name) + column(x, {}) for name, x in attributes.items()]
        return ints(flags, len(items)) + b"".join(items + pairs) + ints(254) * bool(attributes)

    def column(values, attributes):
        if isinstance(values[0], str):
            return vector(16, [text(x) for x in values], attributes)
        return vector(14, [struct.pack(">d", x) for x in values], attributes)

    names = {"names": [title for title, _, _ in columns], "class": ["data.frame"]}
    frame = vector(19, [column(values, attributes) for _, values, attributes in columns], names)
    return b"X\n" + ints(3, 0x40103, 0x30500, len(encoding)) + encoding.encode() + frame


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        entry = tarfile.TarInfo("./data/table")
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


WRAPPINGS = {
    "bare": bytes,
    "zip": lambda content: zipped({"data/table": content, "__MACOSX/data/._table": b"\0", "README.txt": "a,k\n9,9"}),
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "tar.gz": tarred,
}
