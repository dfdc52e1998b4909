"""Checks of input, text, the clock and the machine."""
