"""NUTS, SMC and their posteriors."""
