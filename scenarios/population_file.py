"""Players from a survey file. households.csv is synthetic: 120 seeded lognormal draws, in dollars."""

from pathlib import Path

import abm

population = {
    "file": Path(__file__).with_name("households.csv"),
    "columns": {"a": "savings", "k": "equity", "weight": "survey_weight", "label": "household"},
    "unit": 50_000,  # The economy expects holdings near 1.
}
result = abm.solve("bequest", population=population)
print(result)
print(result.welfare().nlargest(5, "utility").to_string(index=False))
print("Saved to", result.save("results/population_file"))
