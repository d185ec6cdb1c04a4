"""Tables of stations: from a file to a `Sheet` of typed columns, and from that to a Dataset."""
