"""The stated limits on input. Past them the answer is a quick refusal."""

MAX_STATES = 12  # with the inputs that are still in flight
MAX_INPUTS = 6
MAX_INPUT_DELAY = 4
MAX_FACETS = 600
MAX_VERTICES = 100_000
MAX_DISTURBANCE_GENERATORS = 200
MAX_PRIOR_GENERATORS = 1_000
MAX_MODEL_CONSTRAINTS = 20_000
MAX_MAGNITUDE = 1e15
MAX_PRIOR_PARAMETERS = 12  # that have a range
MAX_EXPRESSION_LENGTH = 1_000
MAX_EXPRESSION_DEPTH = 40

# With `history`.
MAX_TUBE_STATES = 24
MAX_HISTORY = 48
MAX_REGRESSORS = 160  # history times (states + inputs)
MAX_HORIZON = 20_000  # samples until the backup law has settled
MAX_TUBE_ENTRIES = 40_000_000  # numbers in the rows that a plan must keep
# With a stated disturbance: states × unknowns⁴ × √steps, which the time to learn follows.
MAX_PROOF_WORK = 4_000_000_000
MAX_TERMS = 24
MAX_ZONE_FACES = 1_000  # of all keep-out zones together

MAX_FENCE_CORNERS = 2_000  # of the fence and its keep-out zones together
MAX_BORDER_CORNERS = 10_000  # of the ground that they leave, as crossing zones make more
MAX_FENCE_PREDICTIONS = 10_000_000  # the steps of the logs times the samples of a stop
MAX_FOOTPRINT_CORNERS = 64
MAX_MAP_CELLS = 64_000_000  # 400 m square at 5 cm
MIN_MAP_RESOLUTION = 0.005
MAX_MAP_RUNS = 3_000_000  # of equal cells along the rows, in all grids: a certificate holds them
MAX_MASKS = 8
MAX_LASERS = 8
MAX_BEAMS = 20_000

MAX_LOG_ROWS = 2_000_000
MAX_LOG_COLUMNS = 10_000
MAX_LOG_BYTES = 500 * 2**20
MAX_SKIPS = 1_000
MAX_CLOCK_JUMPS = 1_000
MAX_PROBLEM_BYTES = 2 * 2**20
MAX_URDF_BYTES = 16 * 2**20
MAX_CERTIFICATE_BYTES = 32 * 2**20
MAX_NESTING = 20
MAX_YAML_ALIASES = 100
