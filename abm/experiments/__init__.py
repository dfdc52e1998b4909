"""What runs models: sweeps, surprises and calibration."""
