"""From runs to a series for each output, and what is known of its errors and its noise."""
