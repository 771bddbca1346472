"""Tables of sites, as people and spreadsheets save them."""
