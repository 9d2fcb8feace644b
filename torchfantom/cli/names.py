"""Names that the command's help shares with its work. Nothing slow is imported here."""

from pathlib import Path

PIXEL_VARIANCE = "pixel_variance"
FILE_SIZE = "file_size"

DEFAULT_SIZE = 20
DEFAULT_TEXT_MODEL = "sentence-transformers/all-MiniLM-L6-v2"
DEFAULT_OUT = Path("out/summary")
RECORD_FILE, SHEET_FILE, PAGE_FILE = "summary.json", "summary.png", "summary.html"
ROWS_FILE = "summary.csv"
