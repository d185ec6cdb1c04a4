"""How a raw field becomes weighted anomalies, and the way back."""
