"""Limits on a job, far above real use, so that a slip is refused at once and not after hours."""

MAX_FILE_BYTES = 1_000_000
MAX_EXPRESSION_LENGTH = 10_000
MAX_NESTING = 64
MAX_SWEEP_VALUES = 10_000
MAX_TIME_STEPS = 10_000_000
MAX_RESTART = 1_000_000
MAX_MODES = 32
MAX_REFINEMENTS = 10
MAX_REGIONS = 60  # each is a bit of an integer
