"""Which rules the policymaker may use. Choices come first in every array, and samples after."""
