"""From the unknown w to the traces that users see: probes, clamp currents and the error."""
