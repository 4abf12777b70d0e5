"""A file for each public call, named after it. `inputs` and `simulated_setup` read the arguments that they share."""
