"""Ion channels whose gates depend on the voltage."""
