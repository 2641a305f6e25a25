"""From an order, or any index set, to nodes and weights."""
