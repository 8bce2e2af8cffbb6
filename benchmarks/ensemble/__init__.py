"""Many controls over an ensemble of realizations: the share of the possible gain, beside ropt."""
