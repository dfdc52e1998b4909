"""Best responses with bounds, kinks and other corners: Radau transcription, solved by an interior-point method."""
