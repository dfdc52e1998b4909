"""A DataFrame as the bytes of a file, in each format and each wrapping."""

import bz2
import gzip
import io
import lzma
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
