"""What the Mesa model is made of: its roster, its search, its records and its report."""
