"""Many runs of one scenario. Nothing is imported here, so that a worker process starts quickly."""
