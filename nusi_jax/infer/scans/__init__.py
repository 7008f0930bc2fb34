"""Many models, streamed to a file from local devices or a cluster."""
