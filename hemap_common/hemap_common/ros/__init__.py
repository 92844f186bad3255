"""What every HEMaP node shares: life cycle, parameters, action plumbing and conversions."""
