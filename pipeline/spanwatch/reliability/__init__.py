"""From forecasts to β: of each point, of the system, over a reference period, and looking ahead."""
