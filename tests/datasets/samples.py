"""Ways in which the same file reaches a user."""

import gzip
import io
import zipfile

import numpy as np

SPELLINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows code page": lambda text: ("# Zürich – €\n" + text).encode("cp1252"),
    "title": lambda text: ("2024 export, as of May\n\n" + text).encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n \t\n")).encode(),
    "comments": lambda text: ('# a "note\n' + text.replace("\n", "\n  # 1,2\n")).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def write(folder, files, spell=str.encode):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_bytes(spell(text))
    return folder


def converted(script, out, *arguments):
    """Run a script and read what it wrote."""
    script.main([*map(str, arguments), "--out", str(out)])
    with np.load(out, allow_pickle=False) as stored:
        arrays = dict(stored)
    assert arrays.pop("format_version") == 1
    return arrays
