"""Arrays in, weights out. Units are rows and periods are columns throughout."""
