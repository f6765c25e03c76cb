"""Sizes past which input is refused at once. Each is far above real use."""

MAX_GROUPS = 5_000
MAX_OBSERVED = 200
MAX_FACTORS = 50
MAX_CATEGORIES = 20
MAX_MODEL_CHARACTERS = 1_000_000
MAX_NESTING = 50
# Columns of replicate weights, or jackknife zones. Each group keeps their inner products.
MAX_REPLICATES = 1_000
MAX_STARTS = 10_000
# Numbers in one of the few arrays that hold the estimates' covariances; 4 GB.
MAX_COVARIANCE_CELLS = 500_000_000
# Sample moments of a group with missing values, for MLR's scaled test, which inverts their
# information.
MAX_SCALED_MOMENTS = 8_000
# Of the matrix that vcov() returns; 800 MB.
MAX_VCOV_ROWS = 10_000
# Thresholds and pairs of items in a group, for C2, which inverts their covariance.
MAX_TESTED_MARGINS = 4_000
# A lattice grows as nodes ** factors.
MAX_LATTICE_FACTORS = 3
# Factors that are integrated together. The specific factors of a bi-factor model count as one.
MAX_INTEGRATED_FACTORS = 8
# In all draws, resamples or replications, of which a result holds about three copies.
MAX_KEPT_NUMBERS = 250_000_000
MAX_SIMULATED_ROWS = 50_000_000
# What a compressed file may unpack to. The ratio to its own size counts past the small size.
MAX_UNPACKED_BYTES, MAX_UNPACKED_RATIO, SMALL_UNPACKED_BYTES = 8_000_000_000, 500, 100_000_000
# The derivative of a joint rotation has groups^2 * factors^3 * items entries.
MAX_JOINT_DERIVATIVE = 30_000_000
# In an Mplus input: the columns of its data file, and the parameters that its lists stand for.
MAX_LISTED_NAMES = 10_000
MAX_LISTED_PARAMETERS = 500_000
MAX_LOOPED_CHARACTERS = 20_000
# The file of a saved fit.
MAX_SAVED_BYTES = 1_000_000_000
