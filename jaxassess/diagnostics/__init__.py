"""The reruns and residuals that review panels ask for."""
