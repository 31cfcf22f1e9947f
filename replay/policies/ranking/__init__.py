"""Any policy on a page of several slots. Each slot of each run is one row of a rule's arrays, so that the defences and
the forecast treat a slot as they treat a run. The slots of a run are consecutive rows, the most seen one first."""
