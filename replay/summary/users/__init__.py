"""Users as the independent units of a log, and the audit of what single users did to it."""
