"""The tensor-network solver."""
