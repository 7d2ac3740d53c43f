"""One job to an output folder, and care for what the folder already holds."""
