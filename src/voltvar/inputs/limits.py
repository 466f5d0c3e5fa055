"""The most that is read. Each is above what real studies need, and is refused quickly."""

MAX_TEXT_BYTES = 256 * 2**20  # a table or an OpenDSS script
MAX_YAML_BYTES = 16 * 2**20
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 1_000_000  # with every alias counted as a copy
MAX_TABLE_CELLS = 25_000_000
MAX_LARGE_BYTES = 4 * 2**30  # a profile in plain rows, which is streamed
MAX_LARGE_ROWS = 80_000_000
MAX_LARGE_CELLS = 500_000_000
MAX_DISTINCT_CELLS = 5_000_000  # in one streamed column of times or text
MAX_WORKBOOK_BYTES = 256 * 2**20  # unpacked
MAX_WORKBOOK_CELLS = 10_000_000
MAX_SERIES = 200_000  # meters × channels in one file
MAX_PROFILE_VALUES = 200_000_000  # times × columns, once read
MAX_PARQUET_CELLS = 200_000_000
MAX_DERS = 20_000
MAX_NAME_LENGTH = 128
MAX_STEPS = 40_000_000  # a year of one-second steps is 31.6 million
MAX_TIME_S = 10 * 366 * 86400.0
