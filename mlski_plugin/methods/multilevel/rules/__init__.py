"""From an order or an index set to nodes and weights. It counts first, and refuses what would not fit."""
