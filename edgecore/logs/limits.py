"""The sizes past which a log is refused."""

MAX_BYTES = 512 * 2**20  # of all files together, unpacked
MAX_CELLS = 100_000_000  # of one table, and of the grid
MAX_COLUMNS = 10_000  # of one table, and sensors on the grid
MAX_LINE = 2**20  # characters in a row of delimited text
