"""The plain stream of rows: raw columns are decoded into valid rows, which are sorted, weighted and stored."""
