"""Tables of stations: from a `Sheet` of typed columns to a Dataset."""
