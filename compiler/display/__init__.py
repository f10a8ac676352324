"""Networks and expressions as people read them."""
