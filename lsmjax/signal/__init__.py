"""From current to what the networks read: detection, preparation and curation."""
