"""The right-hand side: sources, boundary data and electrodes, each as signal × vector."""
