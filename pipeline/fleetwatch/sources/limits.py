"""Sizes past which input is refused. Each is far above real use."""

COLUMNS = 20_000
LINE_BYTES = 1 << 20
EXPANSION = 500  # expanded size over compressed size ...
EXPANSION_FREE_BYTES = 32 << 20  # ... once the expanded size passes this
WORKBOOK_BYTES = 1 << 30
WORKBOOK_CELLS = 20_000_000
LOG_ROWS = 5_000_000
WHERE_DEPTH = 32
WHERE_CHARACTERS = 100_000
