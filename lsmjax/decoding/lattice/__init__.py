"""The lattice: how a design could have made an event, summed over direction, fold, speed and faults."""
