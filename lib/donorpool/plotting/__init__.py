"""The plots that users call: of a panel, a fit, its placebos and its intervals."""
