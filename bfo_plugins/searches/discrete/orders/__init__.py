"""Orders of items: moves that keep an order whole, and a search that anneals with them."""
