"""Routes: a tour that depots cut into routes, and the quantities that are carried along them."""
