"""Reading each event label by label: how a given design could have made it, folds and faults included."""
