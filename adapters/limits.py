"""Every limit on a log. Each is far above real use, and is checked before memory grows."""

ARMS = 10_000
"""In one log, or in one group of it."""

ARMS_IN_ALL_GROUPS = 1_000_000
GROUPS = 50_000
POOLS = 200_000
POSITIONS = 100

SEGMENT_COLUMNS, SEGMENT_VALUES = 50, 30
"""The unused columns that are tried as segments, and the values of each. Beyond these, a column is only left out."""

POOL_ENTRIES = 10_000_000
"""The sizes of all distinct pools, added up."""

LABEL_CHARACTERS = 2_000
"""In the name of an arm or a group."""

LINE_BYTES = 16 << 20
COLUMNS = 20_000

FEATURES = 256
"""From --context, with each category counted as one."""

OWN_FEATURES = 64
"""A format's own features are hashed down to this many."""

WEIGHTS = (1e-12, 1e12)

PERIOD_CELLS = 1_000_000
"""Update periods times arms and positions, in a log that is allocated from."""

COUNT_ROWS = 5_000_000
IMPRESSIONS = 100_000_000_000

ZIP_BYTES, ZIP_RATIO = 1 << 30, 200
"""A zip archive may unpack to so many bytes, or to so many times its own size if that is more."""
ZIP_FILES = 100_000

WORKBOOK_BYTES = 2 << 30
"""Unpacked. A workbook is held in memory."""

SHEET_CELLS = 50_000_000
"""In the rectangle round a sheet's values, whose empty cells take memory too."""
SPARSE_SHEET_CELLS = 5_000_000
"""The same, where under a hundredth of them hold a value."""
