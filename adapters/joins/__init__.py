"""Impressions and clicks that were logged as separate events, joined into one row for each impression."""
