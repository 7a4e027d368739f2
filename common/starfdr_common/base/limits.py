"""The limits on input and on the protocol. docs/reference.md explains each."""

PROTOCOL = 1

STATISTICS = 200_000_000
FILE_BYTES = 4 << 30
LINE_BYTES = 1 << 20
TESTS_NOT_IN_A_TABLE = 20_000_000
EFFECT_ROWS = 30_000_000  # A bit for each must fit in a message.
VARIANTS_AT_A_PLACE = 1000  # Or under one id.
FEATURES = 1000
DRAWS = 200
# For associations: a table's features and subjects, a matrix's rows, and a model's coefficients.
ASSOCIATED_FEATURES, SUBJECTS, GENES, COEFFICIENTS = 20_000, 1_000_000, 1_000_000, 200
# Cross-products of fewer rows would reveal the rows. Under a seal, the first counts over all sites.
ROWS_PER_FEATURE, ROWS_OF_A_SEALED_SITE = 3, 50

MESSAGE_BYTES = 4 << 20
CHUNK_BYTES = 1 << 20
STATISTICS_PER_CHUNK = CHUNK_BYTES // 8
DECISION_BYTES = 2 * STATISTICS // 8 + CHUNK_BYTES
RESULT_BYTES = 512 << 20
PAGE_BYTES = 400 << 20  # Of the rows of a table. The first page must fit in a result.
LIST_BYTES = 500 << 20  # For the compressed ids of a sealed study, with what goes beside them.
SHARED_BYTES = RESULT_BYTES // 2
NAME_LENGTH = 200
RUN_SECONDS = 86_400

OPEN_RUNS = 256
QUESTIONS_PER_RUN = 4096
CONCURRENT_RUNS = 32
REOPENINGS = 20
LINES_PER_NODE = 40  # One for each concurrent run, and some for checks, deliveries and the spare.
PIECES_PER_REQUEST = 1024
COHORT = 3, 4096  # With two, each site could subtract itself. The list must fit in a message.
FIXED_POINT_SITES = 256  # For a sum of effects or of cross-products, which must fit in 64 bits.
LARGEST_SHARE = 0.8  # Of a sealed sum's usable values, at one site.
GRID_POINTS = 1 << 14

LEVELS = 1 << 20
SAMPLES = 1 << 16
BINS = 1024
STRATA = 32
STRATA_PER_RUN = 64
P_LEVELS = 1 << 62
PROBES_PER_ROUND = 1 << 18
SLOPE_BYTES = 1024  # For a line's numerator or denominator. The longest alpha takes under 200.

# The finest grid on which a site gives each row's level, unless its rules say otherwise.
SITE_LEVELS = 16
# The coarsest grid under which a node gives its median levels.
LEVELS_FOR_MEDIAN = 8
