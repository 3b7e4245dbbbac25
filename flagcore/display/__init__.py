"""Results for people: the summary, plots and the report. All work from the JSON of a result."""
