"""Tables of impressions and clicks: tidied, taken period by period, and expanded into rows."""
