"""A live deployment's log in, the next period's traffic split out. Nothing is kept from one call to the next."""
