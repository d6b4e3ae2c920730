"""What serves a `MAB`. Only this package and `mab` touch MABWiser's private names."""
