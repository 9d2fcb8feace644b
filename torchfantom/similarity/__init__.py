"""From the user's data to a matrix: metrics, distances, nearest neighbours, and the checks of each."""
