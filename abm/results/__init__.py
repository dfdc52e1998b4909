"""What a run leaves: tables, figures and saved folders."""
