"""A study: from options and a log to the result's records, by way of the summary, the engine and the statistics."""
